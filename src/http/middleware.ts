import type { IncomingMessage, ServerResponse } from 'node:http'
import type { RoutedClient } from '../prisma/routed-client.js'
import { runIn } from '../routing/scope.js'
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
        runIn(scope, next)
      },
      // `next` takes a falsy error for success, and would go on without the key.
      (error: unknown) => next(error || new Error('The key function of sessionMiddleware failed.')),
    )
  }
}
