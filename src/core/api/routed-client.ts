import { ConfigurationError } from '../shared/errors.js'
import { invalid } from '../shared/fields.js'
import { CORE, type RoutingCore } from './routing-core.js'
import type { Routing } from './routing.js'

/** What the other entries need of a client. */
export interface RoutedClient {
  readonly $routing: Routing
}

export function checkRouted<Client extends RoutedClient>(client: Client): Client {
  if (typeof (client as Partial<RoutedClient> | undefined)?.$routing?.token === 'function') return client
  throw new ConfigurationError(
    'INVALID_OPTION',
    'The client has no $routing. Pass the one that $extends(readWriteSplit(…)) returned, or on Prisma 8 the split.',
  )
}

/** A mock may answer to any name, but not with this. */
export function findCore(client: unknown): RoutingCore | undefined {
  const routing = (client as Partial<RoutedClient> | null | undefined)?.$routing
  return routing && Object.hasOwn(routing, CORE) ? (Reflect.get(routing, CORE) as RoutingCore) : undefined
}

export function coreOf(client: RoutedClient): RoutingCore {
  const core = findCore(checkRouted(client))
  if (core) return core
  throw new ConfigurationError('INVALID_OPTION', 'The client is a stub. Pass one that readWriteSplit has extended.')
}

/** A framework's `key` opens a scope. A test's stub has no core, and passes. */
export function refuseKeyUnlessAmbient(client: unknown): void {
  if (findCore(client)?.router.config.ambient !== false) return
  throw invalid(
    'key',
    "needs ambient: true on readWriteSplit. Or remove it, and give each request its tenant's client, prisma.$key(tenant)",
  )
}
