import type { RoutedClient } from '../../core/api/routed-client.js'
import { bindStream } from '../../core/context/bind-result.js'
import { runIn } from '../../core/context/scope.js'
import { invalid } from '../../core/shared/fields.js'
import { Exchanges, type Exchange } from './exchanges.js'
import type { SessionHttpOptions } from './options.js'

/** Wraps a Fetch handler, such as Hono's `app.fetch`, in a session for each request. */
export function sessionHandler<Req extends Request, Rest extends unknown[]>(
  client: RoutedClient,
  handler: (request: Req, ...rest: Rest) => Response | Promise<Response>,
  options: SessionHttpOptions<[request: Req]> = {},
): (request: Req, ...rest: Rest) => Promise<Response> {
  const exchanges = new Exchanges(client, options)
  if (typeof handler !== 'function') throw invalid('handler', 'must be a function from a Request to a Response')

  return async (request, ...rest) => {
    const isHttps = request.url.startsWith('https:')
    const exchange = exchanges.open(request, { request, isHttps, header: (name) => request.headers.get(name) })
    // Here the response can wait for the positions, so the writes need not.
    exchange.session.stopWaiting()
    const scope = await exchange.scope
    let response: Response
    try {
      response = await runIn(scope, () => handler(request, ...rest))
    } catch (thrown) {
      if (thrown instanceof Response) throw (await withToken(exchange, thrown)) as unknown
      const meant = exchange.hasNews() && meantByNext(thrown)
      if (!meant) throw thrown
      response = meant
    }
    // A streamed body is produced while the server reads it, which is after the handler has returned.
    if (response?.body) bindStream(response.body, scope)
    return withToken(exchange, response)
  }
}

async function withToken(exchange: Exchange, response: Response): Promise<Response> {
  // A network error, a protocol switch and a missing response cannot be copied.
  if (!exchange.hasNews() || !(response?.status >= 200)) return response
  await exchange.prepare()
  // A copy, because the headers of a redirect are frozen, and a response may be shared among requests.
  const headers = new Headers(response.headers)
  exchange.addToken(headers)
  return new Response(response.body, { status: response.status, statusText: response.statusText, headers })
}

/** Next.js's `redirect()` and `notFound()` throw an error whose digest describes the response. */
function meantByNext(thrown: unknown): Response | undefined {
  const digest = (thrown as { digest?: unknown } | null | undefined)?.digest
  if (typeof digest !== 'string') return undefined
  const [, location, redirect] = /^NEXT_REDIRECT;\w+;(.*);(30\d);$/s.exec(digest) ?? []
  if (location !== undefined) return new Response(null, { status: Number(redirect), headers: { location } })
  const [, status] = /^NEXT_HTTP_ERROR_FALLBACK;(40\d)$/.exec(digest) ?? []
  return status === undefined ? undefined : new Response(null, { status: Number(status) })
}
