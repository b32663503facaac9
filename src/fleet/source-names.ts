import type { RoutingCore } from '../core/api/routing-core.js'
import { SHARDING } from '../core/execute/source-request.js'
import { invalid } from '../core/shared/fields.js'
import { ConfigurationError, UnavailableError } from '../core/shared/errors.js'
import { TIMED_OUT, within } from '../core/shared/time.js'
import { DEFAULT_SOURCE } from '../core/sources/config.js'
import type { Directory } from '../core/sources/directory.js'

const LIST_TIMEOUT_MS = 30_000

/** The sources that are declared or were set at run time, without the default one. */
export function namedSources({ registry }: Directory): string[] {
  return registry.sources.filter((it) => it !== registry.defaultSource && !it.fromCatalog).map(({ name }) => name)
}

/** Gives nothing if there is no `catalog.list`. */
export async function listedSources({ catalogConfig }: Directory): Promise<string[] | undefined> {
  const list = catalogConfig?.list
  if (!list) return undefined
  // The function's own message may hold a connection URL.
  const names = await within(LIST_TIMEOUT_MS, Promise.resolve().then(list), true).catch(() => TIMED_OUT)
  if (names === TIMED_OUT) {
    throw new UnavailableError(
      'CATALOG_FAILED',
      `catalog.list failed or took over ${LIST_TIMEOUT_MS / 1000} s. Try again, and log inside it to see its error.`,
    )
  }
  if (!Array.isArray(names) || !names.every((it) => typeof it === 'string' && it !== ''))
    throw invalid('catalog.list', 'must return a list of names, each a string that is not empty')
  // That name stands for the default source, unless the loader has an entry for it, which the parser then refuses.
  const isTenant = (name: string): Promise<unknown> =>
    catalogConfig.load(name).catch((error: unknown) => error instanceof ConfigurationError)
  if (names.includes(DEFAULT_SOURCE) && (await isTenant(DEFAULT_SOURCE)))
    throw invalid('catalog.list', "has a tenant named 'default', which is the name of the extended client. Rename it")
  return [...new Set(names as string[])]
}

/** The sources that `each` and `across` visit unless they are given others. */
export async function defaultSources({ directory, router }: RoutingCore): Promise<string[]> {
  const listed = await listedSources(directory)
  // No shard may be left out, even if it is the default source.
  const shards = router.config.resolveSource?.[SHARDING]?.sources ?? []
  const names = [...new Set([...(listed ?? namedSources(directory)), ...shards])]
  if (listed || names.length > 0) return names
  throw invalid('sources', 'is needed, since the client has neither catalog.list nor named sources')
}
