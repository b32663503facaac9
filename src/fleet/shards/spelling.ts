// The hash tells all spellings of a key apart, and a column may not. Of those that it takes for one value, only one is accepted.
import { RoutingError } from '../../core/shared/errors.js'
import { invalid } from '../../core/shared/fields.js'
import type { Column, Merging, RawQuery } from '../../dialects/merging.js'
import type { SchemaField } from '../schema.js'
import { UUID } from './buckets.js'

/** Which differences between two texts a column overlooks. */
export interface Leniency {
  readonly ofCase: boolean
  readonly ofEndingSpaces: boolean
  /** Accents, ligatures, widths, forms of Unicode or control characters. */
  readonly beyondAscii: boolean
  /** Punctuation, leading zeros or the like, so that no spelling is safe. */
  readonly withinAscii: boolean
}

type Pair = readonly [string, string]

const INTEGER = /^(0|-?[1-9]\d*)$/
const PLAIN = Array.from({ length: 94 }, (_, index) => String.fromCharCode(33 + index).toLowerCase())

const PAIRS: Record<keyof Leniency, readonly Pair[]> = {
  ofCase: [['a', 'A']],
  ofEndingSpaces: [['a', 'a ']],
  beyondAscii: [...['á', 'ａ', 'a\u0001'].map((it): Pair => ['a', it]), ['á', 'a\u0301'], ['ss', 'ß']],
  withinAscii: [
    ['ab', 'a-b'],
    ['ab', 'a b'],
    ['1', '01'],
  ],
}

/** For a column that cannot be asked, as on MySQL 5.7. */
const USUAL_ON_MYSQL: Leniency = { ofCase: true, ofEndingSpaces: true, beyondAscii: true, withinAscii: false }

/** Refuses what the schema alone shows to be another spelling. Returns whether that depends on the column too. */
export function checkSpelling(key: unknown, field: SchemaField): boolean {
  const text = String(key)
  if (field.type !== 'String') {
    if (typeof key === 'string' && !INTEGER.test(key))
      throw misspelt(field, 'an integer with no plus sign or leading zero')
    return false
  }
  if (UUID.test(text)) return false
  if (field.nativeType === 'Uuid') throw misspelt(field, 'a UUID with its four dashes')
  // A column of limited length drops the spaces that do not fit.
  if (/Char$/.test(field.nativeType ?? '') && text.endsWith(' ')) throw misspelt(field, 'without a space at its end')
  return true
}

export function checkSpellingIn(leniency: Leniency, key: string, field: SchemaField): void {
  if (leniency.withinAscii)
    throw invalid(
      'keys',
      `names ${field.name}, whose collation takes different letters, digits or signs for equal. Give it another`,
    )
  if (leniency.ofCase && key !== key.toLowerCase())
    throw misspelt(field, 'in lower case, since its column ignores case')
  if (leniency.ofEndingSpaces && key.endsWith(' ')) throw misspelt(field, 'without a space at its end')
  if (leniency.beyondAscii && /[^ -~]/.test(key))
    throw misspelt(field, 'in printable ASCII, since its column takes some other characters for equal')
}

export async function leniencyOf(merging: Merging | undefined, query: RawQuery, column: Column): Promise<Leniency> {
  const order = await merging?.orderOf(query, column)
  if (!order) return USUAL_ON_MYSQL
  const texts = [...new Set([...PLAIN, ...Object.values(PAIRS).flat(2)])]
  const ranks = await order.rank(query, texts, 'extreme')
  const rankOf = (text: string): number | undefined => ranks[texts.indexOf(text)]
  const overlooks = (kind: keyof Leniency): boolean => PAIRS[kind].some(([a, b]) => rankOf(a) === rankOf(b))
  return {
    ofCase: overlooks('ofCase'),
    ofEndingSpaces: overlooks('ofEndingSpaces'),
    beyondAscii: overlooks('beyondAscii'),
    withinAscii: overlooks('withinAscii') || new Set(PLAIN.map(rankOf)).size < new Set(PLAIN).size,
  }
}

function misspelt({ name }: SchemaField, form: string): RoutingError {
  return new RoutingError('INVALID_ROUTE', `A shard key for ${name} must be ${form}.`)
}
