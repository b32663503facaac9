import { once } from 'node:events'
import { createServer, type RequestListener } from 'node:http'
import type { AddressInfo } from 'node:net'

interface Call {
  readonly json?: unknown
  readonly headers?: Record<string, string>
}

/** Serves an app on a free loopback port, and gives a small JSON client for it. */
export async function serve(app: RequestListener) {
  const server = createServer(app).listen(0, '127.0.0.1')
  await once(server, 'listening')
  const origin = `http://127.0.0.1:${(server.address() as AddressInfo).port}`

  return {
    origin,
    async call<Body>(method: string, path: string, { json, headers }: Call = {}) {
      const response = await fetch(origin + path, {
        method,
        headers: { 'content-type': 'application/json', ...headers },
        body: JSON.stringify(json),
      })
      const text = await response.text()
      return { status: response.status, headers: response.headers, body: (text && JSON.parse(text)) as Body }
    },
    async close() {
      server.close().closeAllConnections()
      await once(server, 'close')
    },
  }
}

export type Served = Awaited<ReturnType<typeof serve>>
