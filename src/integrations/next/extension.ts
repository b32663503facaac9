import { headers } from 'next/headers.js'
import { coreOf, refuseKeyUnlessAmbient, type RoutedClient } from '../../core/api/routed-client.js'
import type { RoutingCore, ScopeProvider } from '../../core/api/routing-core.js'
import { sharedByBuilds } from '../../core/shared/version.js'
import { ConfigurationError, RoutingError } from '../../core/shared/errors.js'
import { Fields } from '../../core/shared/fields.js'
import { isClient } from '../../prisma/internals.js'
import { readName, type KeyFunction, type TokenOptions } from '../http/options.js'
import { RequestContext } from './request-context.js'
import { currentWorkUnit, type VisitorRequest } from './work-unit.js'

type Key = KeyFunction<[request: VisitorRequest]>
type Nothing = Record<never, never>

export interface NextSessionsOptions extends Pick<TokenOptions, 'cookie'> {
  /** The visitor's tenant or shard key. It needs `ambient: true`. Take it from an authenticated identity. */
  readonly key?: Key | undefined
}

/** What `$extends` takes. It adds nothing to the client's type. */
type Extension = (client: unknown) => {
  $extends: { extArgs: { result: Nothing; model: Nothing; query: Nothing; client: Nothing } }
}

/** Next may load one module several times, once for each layer of its bundles. */
const contextsByClient = sharedByBuilds(
  'next-visits',
  () => new WeakMap<RoutingCore, WeakMap<object, RequestContext>>(),
)

/**
 * Makes each request to Next.js a session, which a cookie carries to the next one. Whatever fills a shared cache reads
 * from the primary.
 *
 * @example
 * const prisma = client.$extends(readWriteSplit({ replicas })).$extends(nextSessions())
 */
export function nextSessions(options: NextSessionsOptions = {}): Extension {
  if (isClient(options)) {
    throw new ConfigurationError('INVALID_OPTION', 'This takes options. Write $extends(nextSessions()).')
  }
  const fields = new Fields(options, '', ['cookie', 'key'])
  const [cookie, key] = [readName(fields, 'cookie'), fields.function<Key>('key')]
  return (client) => {
    // On the router, so that it also covers the queries of extensions that closed over an earlier client.
    const core = coreOf(client as RoutedClient)
    if (key) refuseKeyUnlessAmbient(client)
    core.provideScope = createScopeProvider(core, cookie, key)
    return client as never
  }
}

function createScopeProvider(core: RoutingCore, cookie: string | undefined, key: Key | undefined): ScopeProvider {
  const contexts = contextsByClient.get(core) ?? new WeakMap<object, RequestContext>()
  contextsByClient.set(core, contexts)

  return (scope, hasSource) => {
    const unit = currentWorkUnit()
    if (unit.kind === 'outside') return scope
    if (unit.kind === 'visit') {
      const context = contexts.get(unit.request) ?? new RequestContext(core, unit.request, cookie)
      contexts.set(unit.request, context)
      return key && !hasSource ? context.withKey(context.withSession(scope), key) : context.withSession(scope)
    }
    // The Pages Router, under sessionMiddleware.
    if (unit.kind === 'unknown' && scope.request && scope.session) return scope
    if (!key || hasSource) return { ...scope, role: 'primary' }
    // A page that depends on the key is not static. Asking for the request tells Next.js so.
    return unit.kind === 'prerender' ? headers().then(refuse) : refuse()
  }
}

function refuse(): never {
  throw new RoutingError(
    'MISSING_KEY',
    'There is no visitor here to take the key from, as in a cached function. Pass the key in and use ' +
      "$key(key) inside it, or use $source('default').",
  )
}
