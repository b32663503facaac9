import type { EventEmitter } from 'node:events'
import type { IncomingMessage, ServerResponse } from 'node:http'
import type { RoutedClient } from '../prisma/routed-client.js'
import { currentScope, runIn, type Scope } from '../routing/scope.js'
import { addHeadersBeforeSending } from './hold-response.js'
import { isForwardedHttps, RequestSessions, type SessionHttpOptions } from './request-session.js'

export type Middleware<Request = IncomingMessage> = (
  request: Request,
  response: ServerResponse,
  next: (error?: unknown) => void,
) => void

/** Express and Connect middleware that opens a session for each request, and carries it to the next one. */
export function sessionMiddleware<Request extends IncomingMessage = IncomingMessage>(
  client: RoutedClient,
  options: SessionHttpOptions<[request: Request]> = {},
): Middleware<Request> {
  const sessions = new RequestSessions(client, options)

  return (request, response, next) => {
    const header = (name: string): string | undefined => request.headers[name]?.toString()
    const secure = 'encrypted' in request.socket || isForwardedHttps(header('x-forwarded-proto'))
    sessions.open([request], header).then(
      (scope) => {
        addHeadersBeforeSending(response, () => (sessions.hasNews(scope) ? sessions.headers(scope, secure) : undefined))
        emitIn(scope, request)
        emitIn(scope, response)
        runIn(scope, next)
      },
      // `next` takes a falsy error for success, and would go on without the key.
      (error: unknown) => next(error || new Error('The key function of sessionMiddleware failed.')),
    )
  }
}

const scopes = new WeakMap<EventEmitter, Scope>()

/** Events such as a request's `end` come from the socket, in whose context there is no session and no key. */
function emitIn(scope: Scope, emitter: EventEmitter): void {
  if (!scopes.has(emitter)) {
    const emit = emitter.emit.bind(emitter)
    emitter.emit = (...args) => {
      // An event that the application emits itself keeps the scope that it has reached.
      const latest = scopes.get(emitter) ?? scope
      return currentScope().session === latest.session ? emit(...args) : runIn(latest, () => emit(...args))
    }
  }
  scopes.set(emitter, scope)
}
