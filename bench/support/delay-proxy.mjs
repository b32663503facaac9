import { once } from 'node:events'
import { connect, createServer } from 'node:net'

/** Runs `body` with URLs like `urls`, through which all that a client sends arrives `delayMs` late. */
export async function withDelay(urls, delayMs, body) {
  const proxies = await Promise.all(urls.map((url) => startProxy(new URL(url), delayMs)))
  try {
    return await body(proxies.map(({ url }) => url))
  } finally {
    for (const { server } of proxies) server.close()
  }
}

async function startProxy(target, delayMs) {
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ host: target.hostname, port: Number(target.port), noDelay: true })
    const close = () => [client, upstream].forEach((socket) => socket.destroy())
    for (const socket of [client, upstream]) socket.on('error', close).on('close', close)
    // Timers of one length fire in the order that they were set, so the bytes keep theirs.
    client.on('data', (chunk) => setTimeout(() => upstream.write(chunk), delayMs))
    upstream.pipe(client)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const url = new URL(target)
  url.port = server.address().port
  return { server, url: url.href }
}
