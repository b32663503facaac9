import { quote } from '../../core/shared/quote.js'
import { now } from '../../core/shared/time.js'
import type { Source } from '../../core/sources/source.js'
import type { Column, RankUse } from '../../dialects/merging.js'
import { replicaQuery } from '../../prisma/replica-query.js'
import type { SchemaField } from '../../prisma/schema.js'
import { cannotMerge, type MergedRead } from './merged-read.js'

/** Takes two values that are not null. */
export type Compare = (a: unknown, b: unknown) => number

const byValue = (a: number, b: number): number => (a < b ? -1 : a > b ? 1 : 0)

/** The types whose order does not depend on the database. */
const FIXED_ORDERS = new Map<string, (a: never, b: never) => number>([
  ['Int', byValue],
  ['BigInt', byValue],
  ['Boolean', byValue],
  ['DateTime', (a: Date, b: Date) => a.getTime() - b.getTime()],
  // Not-a-number is the greatest.
  ['Float', (a: number, b: number) => byValue(a, b) || Number(Number.isNaN(a)) - Number(Number.isNaN(b))],
  ['Decimal', (a: { cmp(other: unknown): number }, b: unknown) => a.cmp(b)],
  ['Bytes', (a: Uint8Array, b: Uint8Array) => Buffer.compare(a, b)],
])

/** How each source sorts its columns of text, and for how long we go without asking again. */
const descriptions = new WeakMap<Source, Map<string, { readonly description: string; readonly until: number }>>()
const KEEP_MS = 10_000

/** Compares the values of one field as its database does. For text and enums, it asks the database. */
export class Comparer {
  readonly field: SchemaField
  readonly #read: MergedRead
  readonly #fixed: Compare | undefined
  /** The first source to describe its column, with which all others must agree. */
  #first: { readonly source: string; readonly description: string } | undefined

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
    const description = await this.#describe(source)
    const what = `by ${quote(this.field.name)}`
    if (description === undefined)
      throw cannotMerge(`${what}, whose order in source ${quote(source.name)} is unknown`, 'Use another field')
    this.#first ??= { source: source.name, description }
    if (description === this.#first.description) return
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

    const { core, merging, schema } = this.#read
    const { source: name, description } = this.#first
    const stored = distinct.map((value) => schema.enums.get(this.field.type)?.get(value) ?? value)
    const ranks = await this.#read.visit(name, (source) =>
      merging.rank(replicaQuery(core.router, name), this.#columnIn(source), description, stored, use),
    )
    const rankOf = new Map<unknown, number>(distinct.map((value, index) => [value, ranks[index]!]))
    return (a, b) => rankOf.get(a)! - rankOf.get(b)!
  }

  /** An enum's description lists its values, which migrations often change, so it is not kept. */
  async #describe(source: Source): Promise<string | undefined> {
    const { core, merging, model } = this.#read
    const known = descriptions.get(source) ?? descriptions.set(source, new Map()).get(source)!
    const key = `${model.name}.${this.field.name}`
    const kept = known.get(key)
    if (kept && now() < kept.until) return kept.description
    const description = await merging.describe(replicaQuery(core.router, source.name), this.#columnIn(source))
    if (description !== undefined && this.field.type === 'String')
      known.set(key, { description, until: now() + KEEP_MS })
    return description
  }

  #columnIn(source: Source): Column {
    const { schema, table } = this.#read.model
    return { schema: schema ?? source.schema ?? 'public', table, name: this.field.column }
  }
}

export async function checkAllSortAlike(comparers: readonly Comparer[], source: Source): Promise<void> {
  for (const comparer of comparers) await comparer.checkSortsAlike(source)
}
