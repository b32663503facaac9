import type { RoutingCore } from '../../core/api/routing-core.js'
import { mapInParallel } from '../../core/shared/awaitable.js'
import { RoutingError } from '../../core/shared/errors.js'
import { quote } from '../../core/shared/quote.js'
import type { Source } from '../../core/sources/source.js'
import { dialectOf } from '../../dialects/index.js'
import type { Merging, RawQuery } from '../../dialects/merging.js'
import { extensionsOf, isSet, propertyOf, providerOf, type Client } from '../../prisma/internals.js'
import { replicaQuery } from '../../prisma/replica-query.js'
import { schemaOf, type Schema, type SchemaModel } from '../../prisma/schema.js'
import { holding } from '../fan-out.js'

export type Args = Readonly<Record<string, unknown>>
export type Row = Record<string, unknown>

type Views = Record<'$source', (name: string) => Record<string, Record<string, (args: Args) => Promise<unknown>>>>

export function cannotMerge(what: string, advice: string): RoutingError {
  return new RoutingError('CANNOT_MERGE', `across cannot merge ${what}. ${advice}.`)
}

/** One read of one model on several sources. */
export class MergedRead {
  readonly core: RoutingCore
  readonly client: Client
  readonly schema: Schema
  readonly model: SchemaModel
  /** The model's name on the client. */
  readonly property: string
  readonly merging: Merging
  readonly sources: readonly string[]
  readonly #concurrency: number

  constructor(core: RoutingCore, client: Client, name: string, sources: readonly string[], concurrency: number) {
    const { merging } = dialectOf(providerOf(client))
    if (!merging) throw cannotMerge('the answers of this kind of database', 'Use each')
    this.core = core
    this.client = client
    this.schema = schemaOf(client)
    const model = this.schema.models.get(name)
    if (!model) throw cannotMerge(`${name}, which it cannot find in the client's schema`, 'Use each')
    this.model = model
    this.property = propertyOf(name)
    this.merging = merging
    this.sources = sources
    this.#concurrency = concurrency
  }

  /** Sends one operation to every source, and calls `alongside` while each source is still open. */
  ask<Answer>(operation: string, args: Args, alongside?: (source: Source) => Promise<void>): Promise<Answer[]> {
    return mapInParallel(this.sources, this.#concurrency, (name) =>
      this.visit(name, async (source) => {
        const answer = await (this.client as unknown as Views).$source(name)[this.property]![operation]!(args)
        await alongside?.(source)
        return answer as Answer
      }),
    )
  }

  /** The source is opened only when a query is sent. */
  queryOn(name: string): RawQuery {
    return (sql, ...values) => this.visit(name, () => replicaQuery(this.core.router, name)(sql, ...values))
  }

  /** The rows would not show the values that the databases have. */
  refuseComputed(field: string): void {
    if (extensionsOf(this.client).getAllComputedFields(this.model.name)?.[field])
      throw cannotMerge(`by ${quote(field)}, which a result extension replaces`, 'Use a client without that extension')
  }

  /** Sources that can all be at work at once stay open for the next read. More would use too many connections. */
  visit<T>(name: string, use: (source: Source) => Promise<T>): Promise<T> {
    const { directory } = this.core
    const work = (): Promise<T> =>
      holding(directory, name, (source) => {
        if (dialectOf(source.cluster.primary.connection.provider).merging === this.merging) return use(source)
        throw cannotMerge(`source ${quote(name)}, which is another kind of database`, 'Leave it out of sources')
      })
    return this.sources.length > this.#concurrency ? directory.visits.visit(name, work, this.#concurrency) : work()
  }
}

/** Refuses the arguments that are set, other than these. */
export function allowOnly(args: Args, allowed: readonly string[]): void {
  const other = Object.keys(args).find((name) => isSet(args[name]) && !allowed.includes(name))
  if (other !== undefined) throw cannotMerge(`the argument ${quote(other)}`, `Use only ${allowed.join(', ')}`)
}
