import { quote } from '../../core/shared/quote.js'
import type { Source } from '../../core/sources/source.js'
import type { RankUse, TextOrder } from '../../dialects/merging.js'
import { Recent } from '../recent.js'
import { columnOf, type SchemaField } from '../schema.js'
import { cannotMerge, type MergedRead } from './merged-read.js'

/** Takes two values that are not null. */
export type Compare = (a: unknown, b: unknown) => number

/** For numbers, bigints and decimals. Not-a-number is the greatest. */
export function byNumber(a: unknown, b: unknown): number {
  if (typeof a === 'object') return (a as { cmp(other: unknown): number }).cmp(b)
  const [x, y] = [a, b] as [number, number]
  return x < y ? -1 : x > y ? 1 : Number(Number.isNaN(x)) - Number(Number.isNaN(y))
}

/** The types whose order does not depend on the database. */
const FIXED_ORDERS = new Map<string, (a: never, b: never) => number>([
  ...['Int', 'BigInt', 'Float', 'Decimal', 'Boolean'].map((type) => [type, byNumber] as const),
  ['DateTime', (a: Date, b: Date) => a.getTime() - b.getTime()],
  ['Bytes', (a: Uint8Array, b: Uint8Array) => Buffer.compare(a, b)],
])

const orders = new Recent<Source, TextOrder | undefined>()

/** Compares the values of one field as its database does. For text and enums, it asks the database. */
export class Comparer {
  readonly field: SchemaField
  readonly #read: MergedRead
  readonly #fixed: Compare | undefined
  /** The first source to describe its column, with which all others must agree. */
  #first: { readonly source: string; readonly order: TextOrder } | undefined

  constructor(read: MergedRead, name: string) {
    const field = read.model.fields.get(name)
    const hasOrder =
      field && (FIXED_ORDERS.has(field.type) || field.type === 'String' || read.schema.enums.has(field.type))
    if (!hasOrder || field.isList)
      throw cannotMerge(`by ${quote(name)}`, `Use a field of ${read.model.name} that is no relation, list or JSON`)
    read.refuseComputed(name)
    this.field = field
    this.#read = read
    this.#fixed = FIXED_ORDERS.get(field.type) as Compare | undefined
  }

  /** Must be called for each source before `forValues`. It refuses one that sorts the field unlike the others. */
  async checkSortsAlike(source: Source): Promise<void> {
    if (this.#fixed) return
    const order = await this.#orderIn(source)
    const what = `by ${quote(this.field.name)}`
    if (!order)
      throw cannotMerge(`${what}, whose order in source ${quote(source.name)} is unknown`, 'Use another field')
    this.#first ??= { source: source.name, order }
    if (order.description === this.#first.order.description) return
    throw cannotMerge(
      `${what}, which sources ${quote(this.#first.source)} and ${quote(source.name)} sort differently`,
      'Give the column the same type and collation in both',
    )
  }

  /** Gives a function that can compare any two of these values. */
  async forValues(values: () => readonly unknown[], use: RankUse): Promise<Compare> {
    if (this.#fixed) return this.#fixed
    const distinct = [...new Set(values())].filter((it) => it !== null) as string[]
    if (!this.#first || distinct.length < 2) return () => 0

    const { source, order } = this.#first
    const stored = distinct.map((value) => this.#read.schema.enums.get(this.field.type)?.get(value) ?? value)
    const ranks = await order.rank(this.#read.tablelessQueryOn(source), stored, use)
    const rankOf = new Map<unknown, number>(distinct.map((value, index) => [value, ranks[index]!]))
    return (a, b) => rankOf.get(a)! - rankOf.get(b)!
  }

  /** An enum's order lists its values, which migrations often change, so it is not kept. */
  #orderIn(source: Source): Promise<TextOrder | undefined> {
    const { merging, model } = this.#read
    const ask = (): Promise<TextOrder | undefined> =>
      merging.orderOf(this.#read.freshQueryOn(source), columnOf(source, model, this.field))
    return this.field.type === 'String' ? orders.get(source, `${model.name}.${this.field.name}`, ask) : ask()
  }
}

export async function checkAllSortAlike(comparers: readonly Comparer[], source: Source): Promise<void> {
  for (const comparer of comparers) await comparer.checkSortsAlike(source)
}
