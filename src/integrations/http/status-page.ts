import type { IncomingMessage, ServerResponse } from 'node:http'
import { checkRouted, type RoutedClient } from '../../core/api/routed-client.js'
import { Fields, invalid } from '../../core/shared/fields.js'
import { renderStatus } from './status-html.js'

/** Not an interface, which a user's declaration file would have to name. */
type FastifyReply = {
  readonly raw: object
  hijack(): unknown
  getHeaders(): Record<string, number | string | string[] | undefined>
}

const UNCACHED = { 'cache-control': 'no-store' }
const ALLOWED = { allow: 'GET, HEAD' }
const HEADERS = {
  ...UNCACHED,
  'content-type': 'text/html; charset=utf-8',
  'content-security-policy': "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'self'",
  'x-content-type-options': 'nosniff',
}

export interface StatusPageOptions<Args extends unknown[]> {
  /** The page names your sources and tenants. Unless this gives `true`, the answer is 403. */
  readonly authorize: (...args: Args) => boolean | undefined | PromiseLike<boolean | undefined>
}

/** A Node, Express, Connect or Fastify handler for a read-only status page. */
export function statusPage<Request extends Pick<IncomingMessage, 'method'> = IncomingMessage>(
  client: RoutedClient,
  options: StatusPageOptions<[request: Request]>,
): (request: Request, response: ServerResponse | FastifyReply) => void {
  const authorize = readAuthorize(client, options)
  const serve = async (request: Request, response: ServerResponse): Promise<unknown> => {
    if ((await authorize(request)) !== true) return response.writeHead(403, UNCACHED).end()
    if (request.method !== 'GET' && request.method !== 'HEAD') return response.writeHead(405, ALLOWED).end()
    const html = await render(client)
    return response.writeHead(200, HEADERS).end(html)
  }
  return (request, given) => {
    const response = 'raw' in given ? takeOver(given) : given
    serve(request, response).catch(() => (response.headersSent ? response.end() : response.writeHead(500).end()))
  }
}

/** Otherwise Fastify would answer by itself when an async handler returns. */
function takeOver(reply: FastifyReply): ServerResponse {
  const response = reply.raw as ServerResponse
  reply.hijack()
  for (const [name, value] of Object.entries(reply.getHeaders())) if (value) response.setHeader(name, value)
  return response
}

/** The same page, for Fetch handlers. */
export async function statusResponse(client: RoutedClient, options: StatusPageOptions<[]>): Promise<Response> {
  if ((await readAuthorize(client, options)()) !== true) return new Response(null, { status: 403, headers: UNCACHED })
  return new Response(await render(client), { headers: HEADERS })
}

function readAuthorize<Args extends unknown[]>(
  client: RoutedClient,
  options: StatusPageOptions<Args> | undefined,
): StatusPageOptions<Args>['authorize'] {
  checkRouted(client)
  const authorize = new Fields(options ?? {}, '', ['authorize']).function<(...args: Args) => never>('authorize')
  if (authorize) return authorize
  throw invalid(
    'authorize',
    'is missing: a function that says who may see the status page. If its route is guarded already, write { authorize: () => true }',
  )
}

async function render(client: RoutedClient): Promise<string> {
  return renderStatus(await client.$routing.probe())
}
