import { scaleOf, type Merging, type RawQuery } from '../merging.js'
import { readSettings, SETTINGS } from './probe.js'
import { identifier, tableIn } from './quoting.js'

interface ColumnFacts {
  /** Under any domains. This and the collation are written as in SQL. */
  readonly type: string
  readonly collation: string | null
  /** What the collation is made of, whatever its name. */
  readonly locale: string
  /** Those of an enum, in their order, as JSON. */
  readonly labels: string | null
}

/** The columns for a locale differ between versions, so they are read from JSON. */
const COLUMN_FACTS = `WITH RECURSIVE types (id, coll) AS (
    SELECT atttypid, attcollation FROM pg_attribute WHERE attrelid = to_regclass($1::text) AND attname = $2::text
    UNION ALL SELECT typbasetype, coll FROM types JOIN pg_type ON oid = id WHERE typtype = 'd'
  ) SELECT format('%s.%I', typnamespace::regnamespace, typname) AS type,
    c.collnamespace::regnamespace || '.' || quote_ident(c.collname) AS collation,
    concat_ws(' ', typname, getdatabaseencoding(), CASE WHEN NOT c.collisdeterministic THEN 'nondeterministic' END, (
      SELECT string_agg(value, ' ' ORDER BY key) FROM jsonb_each_text(CASE c.collname WHEN 'default' THEN to_jsonb(d) ELSE to_jsonb(c) END)
      WHERE key ~ '^(dat|coll)(collate|iculocale|locale|icurules)$'
    )) AS locale,
    (SELECT json_agg(enumlabel ORDER BY enumsortorder)::text FROM pg_enum WHERE enumtypid = t.oid) AS labels
  FROM types JOIN pg_type t ON t.oid = id AND typtype <> 'd' LEFT JOIN pg_collation c ON c.oid = coll, pg_database d
  WHERE datname = current_database()`

/** These sort by the bytes of their text, so that no server has to be asked. */
const IN_BYTE_ORDER = /^(?:(?:text|varchar) UTF8 (?:C|POSIX)|uuid \w+)$/

const OF_VALUES = ['TimeZone', 'DateStyle', 'bytea_output', 'extra_float_digits', 'lc_monetary']

/** PostgreSQL keeps a number in groups of four digits, and gives a quotient at least 16 significant ones. */
const GROUP = 4
const SIGNIFICANT_DIGITS = 16

export const merging: Merging = {
  nulls: 'last',

  async orderOf(query, { schema, table, name }) {
    const [facts] = await query<ColumnFacts>(COLUMN_FACTS, tableIn(schema, identifier(table)), name)
    if (!facts) return undefined
    if (facts.labels !== null) {
      const labels = JSON.parse(facts.labels) as string[]
      return { description: facts.labels, rank: (_, values) => values.map((value) => labels.indexOf(value)) }
    }
    const isInByteOrder = IN_BYTE_ORDER.test(facts.locale)
    return {
      description: facts.locale,
      rank: (rankQuery, values) => (isInByteOrder ? rankByBytes(values) : rankOnServer(rankQuery, facts, values)),
    }
  },

  async settings(query) {
    const [row] = await query<{ all: string }>(`SELECT concat_ws(chr(9), ${Object.values(SETTINGS).join()}) AS all`)
    return new Map([...readSettings(row!.all)!].filter(([name]) => OF_VALUES.includes(name)))
  },

  averageScale(_, sum, count) {
    const [dividend, divisor] = [leadingGroup(sum), leadingGroup(String(count))]
    const weight = dividend.weight - divisor.weight - (dividend.value <= divisor.value ? 1 : 0)
    return Math.max(SIGNIFICANT_DIGITS - weight * GROUP, scaleOf(sum))
  },
}

function rankByBytes(values: readonly string[]): number[] {
  const sorted = values.map((value, index) => ({ bytes: Buffer.from(value), index }))
  const ranks: number[] = []
  sorted.sort((a, b) => Buffer.compare(a.bytes, b.bytes)).forEach(({ index }, rank) => (ranks[index] = rank))
  return ranks
}

/** The values and the ranks each travel as one text, since Prisma takes time for every parameter and every row. */
async function rankOnServer(query: RawQuery, facts: ColumnFacts, values: readonly string[]): Promise<number[]> {
  const value = `v::${facts.type}${facts.collation === null ? '' : ` COLLATE ${facts.collation}`}`
  const [row] = await query<{ ranks: string }>(
    `SELECT json_agg(rank ORDER BY i)::text AS ranks FROM (SELECT i, dense_rank() OVER (ORDER BY ${value}) AS rank
      FROM json_array_elements_text($1::text::json) WITH ORDINALITY AS given (v, i)) AS ranked`,
    JSON.stringify(values),
  )
  return JSON.parse(row!.ranks) as number[]
}

/** The first group that is not 0, and how many groups it lies before the last group of the whole part. */
function leadingGroup(number: string): { value: number; weight: number } {
  const [whole = '', fraction = ''] = number.replace('-', '').split('.')
  const wholeGroups = Math.ceil(whole.length / GROUP)
  const digits = whole.padStart(wholeGroups * GROUP, '0') + fraction + '0'.repeat(GROUP)
  const index = Math.floor(digits.search(/[1-9]/) / GROUP)
  if (index < 0) return { value: 0, weight: 0 }
  return { value: Number(digits.slice(index * GROUP, (index + 1) * GROUP)), weight: wholeGroups - 1 - index }
}
