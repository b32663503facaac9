import type { FastifyRequest } from 'fastify'
import { refuseKeyUnlessAmbient, type RoutedClient } from '../../core/api/routed-client.js'
import { ConfigurationError } from '../../core/shared/errors.js'
import { Fields } from '../../core/shared/fields.js'
import { goOn, sessionMiddleware } from '../http/middleware.js'
import type { KeyFunction, TokenOptions } from '../http/options.js'
import { scopeOfRequest, withKey } from '../http/request-scope.js'

export interface SessionPluginOptions extends TokenOptions {
  readonly client: RoutedClient
  /** The tenant or shard key. It needs `ambient: true`, and is called after all hooks, so it can read the user. */
  readonly key?: KeyFunction<[request: FastifyRequest]> | undefined
}

type Hook = (request: FastifyRequest, reply: { raw: object }, done: (error?: Error) => void) => void

/** Opens a session for each request of the instance that it is registered on, and carries it to the next one. */
// eslint-disable-next-line @typescript-eslint/require-await -- Fastify waits for a plugin that returns no promise
export async function sessionPlugin(instance: object, options: SessionPluginOptions): Promise<void> {
  const app = instance as { addHook(name: 'onRequest', hook: Hook): unknown }
  const key = new Fields(options, '', ['client', 'cookie', 'header', 'key']).function<SessionPluginOptions['key']>(
    'key',
  )
  const { client, cookie, header } = options
  const openSession = sessionMiddleware<FastifyRequest>(client, { cookie, header })
  if (key) refuseKeyUnlessAmbient(client)

  // Other hooks may have gone on from a callback, in the scope of another request.
  const beforeHandler: Hook = (request, _, done) => {
    const scope = scopeOfRequest(request.raw)
    goOn(key ? withKey(scope, () => key(request)) : scope, done)
  }
  app.addHook('onRequest', (request, reply, done) => {
    const route = routeOf(request)
    if (!route.preHandler?.includes(beforeHandler)) route.preHandler = [...(route.preHandler ?? []), beforeHandler]
    openSession(request, reply, done)
  })
}

Object.assign(sessionPlugin, {
  [Symbol.for('skip-override')]: true,
  [Symbol.for('plugin-meta')]: { name: 'prisma-extension-rw-split', fastify: '5.x' },
})

let routeKey: symbol | undefined

/**
 * A route's own hooks, which often authenticate, run after those of a plugin. `onRoute` could add one after them, but
 * misses every route that is declared before the plugin has loaded. So this is the one private member that we use.
 */
function routeOf(request: object): { preHandler: Hook[] | null } {
  routeKey = routeKey && routeKey in request ? routeKey : Object.getOwnPropertySymbols(request).find(isRouteKey)
  const route = routeKey && (Reflect.get(request, routeKey) as { preHandler?: Hook[] | null } | undefined)
  if (route?.preHandler !== undefined) return route as { preHandler: Hook[] | null }
  throw new ConfigurationError(
    'INVALID_OPTION',
    'sessionPlugin does not know this version of Fastify. Use Fastify 5, or update this package.',
  )
}

function isRouteKey({ description }: symbol): boolean {
  return description === 'fastify.context'
}
