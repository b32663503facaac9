import { coreOf, type RoutedClient } from '../core/api/routed-client.js'
import { visiting } from '../core/context/scope.js'
import { startIn } from '../core/context/with-scope.js'
import { ignore, mapInParallel } from '../core/shared/awaitable.js'
import { invalid } from '../core/shared/fields.js'
import { holding, readPlan, type FleetOptions } from './fan-out.js'
import { defaultSources } from './source-names.js'

/** Lower than for a merged read, since a function may fill its source's pool. */
const CONCURRENCY = 3

export type SourceResult<Value> = { readonly source: string } & PromiseSettledResult<Value>

/**
 * Calls `fn` with a view of each source, a few at a time, and closes the sources that it had to open. It gives the
 * outcomes in the order of the sources, and one failure stops no other.
 */
export async function each<Client extends RoutedClient, Value>(
  client: Client,
  fn: (view: Client, name: string) => Value | PromiseLike<Value>,
  options?: FleetOptions,
): Promise<SourceResult<Value>[]> {
  const core = coreOf(client)
  const { directory } = core
  if (!('$source' in client)) throw invalid('client', 'has no views. On Prisma 8, pass what split.extend(db) returns')
  if (typeof fn !== 'function') throw invalid('fn', 'must be a function, as in each(prisma, (db) => db.user.count())')
  const { sources, concurrency } = readPlan(options, CONCURRENCY)

  const visit = async (name: string): Promise<Value> => {
    // The source is not held while `fn` runs, since that may replace it and wait for its work to end.
    await holding(directory, name, ignore)
    const view = (client as unknown as { $source(name: string): Client }).$source(name)
    return (await startIn(visiting(core.router.config, { source: name, by: 'each' }), () => fn(view, name))) as Value
  }
  return mapInParallel(sources ?? (await defaultSources(core)), concurrency, (source) =>
    directory.visits
      .visit(source, () => visit(source), concurrency)
      .then(
        (value): SourceResult<Value> => ({ source, status: 'fulfilled', value }),
        (reason: unknown): SourceResult<Value> => ({ source, status: 'rejected', reason }),
      ),
  )
}
