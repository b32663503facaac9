import { keepScope } from '../core/context/scope.js'
import type { Router } from '../core/execute/router.js'
import type { Directory } from '../core/sources/directory.js'
import type { Client } from './internals.js'
import type { Hooks } from './layer.js'
import { requestHooks } from './request-hooks.js'
import { transactionHooks } from './transaction-hooks.js'
import type { Views } from './views.js'

/** Hands Prisma's requests and transactions to the router. `unrouted` is the client that is being extended. */
export function createHooks(router: Router, views: Views, directory: Directory, unrouted: Client): Hooks {
  return {
    defer: keepScope,
    extended: (client, extension, result) => views.noteExtended(client, extension, result),
    ...requestHooks(router, views, directory, unrouted),
    ...transactionHooks(router, views),
  }
}
