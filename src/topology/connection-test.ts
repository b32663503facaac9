import { settleAll } from '../shared/awaitable.js'
import { UnavailableError } from '../shared/errors.js'
import { quote } from '../shared/quote.js'
import { isDown, type Failure, type Host } from './host.js'

/** Long enough for a first connection, with TLS, to another region. */
export const CONNECTION_TEST_MS = 5000

/** Unless every host answers, calls `discard` and rejects. */
export async function testConnection(source: string, hosts: Host[], discard: () => Promise<void>): Promise<void> {
  try {
    await settleAll(hosts.map((host) => testHost(source, host)))
  } catch (error) {
    await discard()
    throw error
  }
}

export function describeFailure({ fault, code }: Failure): string {
  return code === undefined ? fault : `${fault} (${code})`
}

async function testHost(source: string, host: Host): Promise<void> {
  // Made here, since a probe would report a mistake in createClient as an unreachable server.
  void host.connection
  const result = await host.probe(CONNECTION_TEST_MS)
  if (!isDown(result)) return
  throw new UnavailableError(
    'CONNECTION_TEST_FAILED',
    `${quote(host.name)} of source ${quote(source)} failed its connection test: ${describeFailure(result)}. ` +
      'Nothing was changed. Check its URL and that the server is up.',
  )
}
