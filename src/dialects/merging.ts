import type { Awaitable } from '../core/shared/awaitable.js'

/** A column, by the names that the database knows. */
export interface Column {
  readonly schema: string | undefined
  readonly table: string
  readonly name: string
}

export type RawQuery = <Row>(sql: string, ...values: unknown[]) => Promise<Row[]>

/** What it takes to merge the answers of several databases into the answer that one of them would give. */
export interface Merging {
  /** Where an ascending order puts null, unless the query says. */
  readonly nulls: 'first' | 'last'
  /** It gives nothing for a column that is missing, or whose values we cannot sort. */
  orderOf(query: RawQuery, column: Column): Promise<TextOrder | undefined>
  /** By name, the settings that change the value or the order of what a model's read gives. */
  settings(query: RawQuery): Promise<ReadonlyMap<string, string>>
  /** How many decimals the average of exact numbers has. `sum` is written in full, with the decimals of its column. */
  averageScale(query: RawQuery, sum: string, count: number): Awaitable<number>
}

/** How a column of text or of an enum sorts its values, and which of them it takes for equal. */
export interface TextOrder {
  /** The same for all columns that do both alike. */
  readonly description: string
  /** Gives each of these distinct values a number, by which they sort. Those that count as equal share one. */
  rank(query: RawQuery, values: readonly string[], use: RankUse): Awaitable<number[]>
}

/** `'extreme'` is for a minimum or a maximum. */
export type RankUse = 'order' | 'extreme'

/** The decimals of a number that is written in full, without an exponent. */
export function scaleOf(number: string): number {
  return number.split('.')[1]?.length ?? 0
}
