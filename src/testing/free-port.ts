import { randomInt } from 'node:crypto'
import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { createServer } from 'node:net'

/** Below the range that systems give to outgoing connections, so none takes the port while its server is down. */
export async function freePort(): Promise<number> {
  for (let tries = 0; tries < 200; tries++) {
    const port = randomInt(15_000, 32_000)
    if ((await reserve(port)) && (await isFree(port))) return port
  }
  throw new Error('Found no free port on 127.0.0.1.')
}

/**
 * A port looks free until its server has started, and again while that is down. So this process holds the UDP port of
 * the same number until it ends, which keeps the other workers of a test run from choosing it.
 */
function reserve(port: number): Promise<boolean> {
  const socket = createSocket('udp4').bind({ port, address: '127.0.0.1', exclusive: true }).unref()
  return once(socket, 'listening').then(
    () => true,
    (error: NodeJS.ErrnoException) => {
      socket.close()
      // Windows answers EACCES for a port that it has set aside.
      if (error.code !== 'EADDRINUSE' && error.code !== 'EACCES') throw error
      return false
    },
  )
}

function isFree(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const server = createServer().once('error', () => resolve(false))
    server.listen(port, '127.0.0.1', () => server.close(() => resolve(true)))
  })
}
