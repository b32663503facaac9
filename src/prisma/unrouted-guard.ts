// An extension that was applied before ours may hold the client of that time, which knows only the default database.
import { types } from 'node:util'
import { currentScope } from '../core/context/scope.js'
import type { Router } from '../core/execute/router.js'
import { hasOwnMembers } from './has-behaviour.js'
import { intentOf } from './intent.js'
import { bare, extensionsOf, type Client, type Request } from './internals.js'
import { PrismaOperation } from './prisma-operation.js'
import { viewOf } from './tags.js'

/** From each router to the bare client that it guards. Many routers can share one. */
const homes = new WeakMap<object, Client>()
const guarded = new WeakSet<Client>()

/** While an extension's code runs for a call on the routed client, `unrouted` refuses what belongs to another source. */
export function guardUnrouted(router: Router, unrouted: Client): void {
  if (extensionsOf(unrouted).isEmpty() && !hasOwnMembers(unrouted)) return
  const home = bare(unrouted)
  homes.set(router, home)
  if (guarded.has(home)) return
  guarded.add(home)

  const send = home._request
  async function checkAndSend(this: Client, owner: Router, request: Request): Promise<unknown> {
    const operation = new PrismaOperation(this, request, intentOf(owner, this, request))
    await owner.run(operation, owner.unrouted.bypass(undefined))
    return send.call(this, request)
  }
  home._request = function (this: Client, request) {
    const owner = currentScope().reach?.owner
    const needsCheck = owner !== undefined && homes.get(owner) === home && !isOurs(this, request)
    return needsCheck ? checkAndSend.call(this, owner as Router, request) : send.call(this, request)
  }
}

/** Our own SQL is sent on the bare client, which users reach only through a proxy. */
function isOurs(client: Client, { isRouted, model }: Request): boolean {
  return isRouted === true || viewOf(client) !== undefined || (model === undefined && !types.isProxy(client))
}
