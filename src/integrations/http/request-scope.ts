// A callback from a shared pool or queue runs in the context of whichever request set that up. So the current scope
// counts for a request only if it is known to belong to it.
import { subscribe } from 'node:diagnostics_channel'
import type { IncomingMessage, ServerResponse } from 'node:http'
import { checkRoute } from '../../core/context/route.js'
import { currentScope, enter, nest, runIn, type Scope } from '../../core/context/scope.js'
import type { Session } from '../../core/context/session.js'
import { sharedByBuilds } from '../../core/shared/version.js'
import { NodeHooks } from './node-hooks.js'

interface RequestState {
  /** What was in force around the server, outside any request. */
  readonly outside: Scope
  /** The latest scope that we opened for the request. */
  scope: Scope
  /** Unset until our middleware has seen the request. */
  session: Session | undefined
  hooks: NodeHooks | undefined
  hasChosen?: boolean
}

/** On each request that Node has announced. An entry in a WeakMap for every request would slow garbage collection. */
const STATE = sharedByBuilds('request-key', () => Symbol('rw-split request'))

type Announced = Record<symbol, RequestState | undefined>

/** For all other requests and messages, which may be frozen. */
const states = sharedByBuilds('requests', () => new WeakMap<object, RequestState>())

const lateHooks = sharedByBuilds('request-hooks', () => new WeakMap<object, NodeHooks>())

function stateOf(request: object): RequestState | undefined {
  return (request as Announced)[STATE] ?? states.get(request)
}

let isWatching = false

/** Marks each request to a Node HTTP server before any of the application's code can open a scope for it. */
export function watchArrivals(): void {
  if (isWatching) return
  isWatching = true
  subscribe('http.server.request.start', (message) => {
    const { request, response } = message as { request: IncomingMessage & Announced; response: ServerResponse }
    if (request[STATE]) return
    const state = (request[STATE] = newState())
    state.hooks = new NodeHooks(request, response)
    enter(state.scope)
  })
}

/** Node does not announce every request, such as those of HTTP/2 and those that a test injects. */
export function hooksOf(request: IncomingMessage, response: ServerResponse): NodeHooks {
  const known = (request as unknown as Announced)[STATE]?.hooks ?? lateHooks.get(request)
  if (known) return known
  const hooks = new NodeHooks(request, response)
  lateHooks.set(request, hooks)
  return hooks
}

/** The current scope if it belongs to the request, and else the latest one that did. */
export function scopeOfRequest(request: object): Scope {
  const current = currentScope()
  const around = current.request as RequestState | undefined
  // A Fetch request is made from one of Node's, which is the only one that can be under way and not yet seen.
  if (around && !around.session && !around.hooks?.isClosed && !stateOf(request)) states.set(request, around)
  const state = stateOf(request) ?? startRequest(request)
  if (state === around) return current
  return state.hasChosen ? { ...state.scope, isLost: true } : state.scope
}

export function openRequest(request: object, open: (parent: Session | undefined) => Session): Scope {
  const outer = scopeOfRequest(request)
  const state = outer.request as RequestState
  // The parent is a session that was opened for this request. It is never one around the server.
  state.session = open(outer.session === state.outside.session ? state.session : outer.session)
  return (state.scope = nest(outer, { session: state.session }))
}

/** For a message that is no HTTP request, and belongs to none. */
export function openMessage(message: object, session: Session): Scope {
  if (stateOf(message)) return scopeOfRequest(message)
  const state = startRequest(message)
  state.session = session
  return (state.scope = nest(state.scope, { session }))
}

/** If the key function gives no key, the request has none, even if a scope around it has one. */
export async function withKey(scope: Scope, getKey: () => unknown): Promise<Scope> {
  const answer = await runIn(scope, async () => await getKey())
  const { key } = checkRoute({ key: answer ?? undefined })
  return ((scope.request as RequestState).scope = { ...nest(scope, { key }), key })
}

function startRequest(request: object): RequestState {
  const state = newState()
  states.set(request, state)
  return state
}

function newState(): RequestState {
  const current = currentScope()
  const outside = (current.request as RequestState | undefined)?.outside ?? current
  const state: RequestState = { outside, scope: outside, session: undefined, hooks: undefined }
  state.scope = nest(outside.reach ? { ...outside, reach: undefined } : outside, { request: state })
  return state
}
