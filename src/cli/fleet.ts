import { coreOf, type RoutedClient } from '../core/api/routed-client.js'
import type { RoutingCore } from '../core/api/routing-core.js'
import { mapInParallel } from '../core/shared/awaitable.js'
import { RwSplitError } from '../core/shared/errors.js'
import { quote } from '../core/shared/quote.js'
import { TIMED_OUT, within } from '../core/shared/time.js'
import { describeFailure } from '../core/sources/admission.js'
import { LOAD_TIMEOUT_MS } from '../core/sources/catalog.js'
import { DEFAULT_SOURCE } from '../core/sources/config.js'
import type { Source } from '../core/sources/source.js'
import { holding } from '../fleet/fan-out.js'
import { listedSources, namedSources } from '../fleet/source-names.js'
import { UsageError, type Call } from './arguments.js'

/** Why a source could not be read, in words that hold no password. */
export class Unreadable extends Error {}

/** The sources that a command works on. */
export class Fleet {
  readonly client: RoutedClient
  readonly core: RoutingCore
  readonly names: readonly string[]
  readonly concurrency: number

  private constructor(client: RoutedClient, names: readonly string[], concurrency: number) {
    this.client = client
    this.core = coreOf(client)
    this.names = names
    this.concurrency = concurrency
  }

  static async open(client: RoutedClient, { sources, skipped, concurrency }: Call): Promise<Fleet> {
    const { directory } = coreOf(client)
    await directory.changes.settled()
    const declared = [DEFAULT_SOURCE, ...namedSources(directory)]
    const { catalogConfig } = directory
    if (!sources && catalogConfig && !catalogConfig.list)
      throw new UsageError('The catalog has no list, so its sources are unknown. Add catalog.list, or use --source.')

    for (const name of sources?.filter((it) => !declared.includes(it)) ?? []) {
      // A loader that fails is that source's problem, and no wrong call.
      const entry =
        catalogConfig && (await within(LOAD_TIMEOUT_MS, catalogConfig.load(name), true).catch(() => TIMED_OUT))
      // A loader may give a schema for any name, and a typo must not create one.
      const isSchema = typeof entry === 'object' && entry.schema !== undefined
      if (!entry || (isSchema && (await listedSources(directory))?.includes(name) === false))
        throw new UsageError(`There is no source ${quote(name)}. Check --source${isSchema ? ' and catalog.list' : ''}.`)
    }
    const names = sources ?? [...new Set([...declared, ...((await listedSources(directory)) ?? [])])]
    const unknown = skipped.find((name) => !names.includes(name))
    if (unknown !== undefined) throw new UsageError(`There is no source ${quote(unknown)} to skip. Check --skip.`)
    return new Fleet(
      client,
      names.filter((name) => !skipped.includes(name)),
      concurrency,
    )
  }

  /** Calls `work` for each name, a few at a time. */
  map<T>(work: (name: string) => Promise<T>): Promise<T[]> {
    return mapInParallel(this.names, this.concurrency, work)
  }

  /** Opens a source for `use`, and closes it afterwards. Any error comes back as an `Unreadable`. */
  async visit<T>(name: string, use: (source: Source) => Promise<T>): Promise<T | Unreadable> {
    const { directory } = this.core
    // A driver's own message may hold a user's name or an argument.
    const useSafely = (source: Source): Promise<T> =>
      use(source).catch((error: unknown) => {
        if (error instanceof RwSplitError || error instanceof Unreadable) throw error
        throw new Unreadable(`Its primary failed: ${describeFailure(source.cluster.primary.diagnose(error))}.`)
      })
    return directory.visits
      .visit(name, () => holding(directory, name, useSafely), this.concurrency)
      .catch((error: Error) => new Unreadable(error.message))
  }
}
