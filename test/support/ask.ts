import { randomUUID } from 'node:crypto'
import { setTimeout } from 'node:timers/promises'

/** The name of the server that answers a model read, in its own words. */
export const who = async (client: any): Promise<string> => (await client.server.findFirstOrThrow()).name

/** The database that answers a model read. */
export const where = async (client: any): Promise<string> => (await client.server.findFirstOrThrow()).database

/** The name of the server that answers raw SQL. */
export const whoRaw = async (client: any): Promise<string> =>
  (await client.$queryRaw`SELECT current_setting('cluster_name') AS name`)[0].name

/** The server on which a read finds the user, or undefined if the one that answers lacks the row. */
export const seenOn = async (client: any, email: string) =>
  (await client.seenUser.findUnique({ where: { email } }))?.server

/** The token, as if its write had been made `ms` ago. */
export const aged = (token: string, ms = 3_600_000) => token.replace(/-\w+/, `-${(Date.now() - ms).toString(36)}`)

export async function times<T>(count: number, action: () => PromiseLike<T>) {
  const results: T[] = []
  for (let index = 0; index < count; index++) results.push(await action())
  return results
}

/** Reads without pause until `stop`, which fails if any read did. `answers` names the servers that answered. */
export function keepReading(client: any, callers: number) {
  const answers: string[] = []
  let running = true
  const load = Promise.all(
    Array.from({ length: callers }, async () => {
      while (running) answers.push(await who(client))
    }),
  )
  return { answers, stop: () => ((running = false), load) }
}

export function tally(names: string[]) {
  const counts: Record<string, number> = {}
  for (const name of names) counts[name] = (counts[name] ?? 0) + 1
  return counts
}

export const email = () => `${randomUUID()}@example.com`

/** Runs the assertion until it holds. The limit only ends a test that would never pass. */
export async function eventually<T>(assertion: () => T | Promise<T>, limitMs = 20_000): Promise<T> {
  const deadline = Date.now() + limitMs
  for (;;) {
    try {
      return await assertion()
    } catch (error) {
      if (Date.now() > deadline) throw error
      await setTimeout(10)
    }
  }
}

export function record(client: { $routing: any }, name: 'operation' | 'slow' | 'replica' | 'source') {
  const events: any[] = []
  client.$routing.on(name, (event: unknown) => events.push(event))
  return events
}

export const replicaStatus = (client: { $routing: any }, name: string) =>
  client.$routing.status().sources[0].replicas.find((replica: any) => replica.name === name)

/** A promise that the test resolves. */
export function gate() {
  let open!: () => void
  const opened = new Promise<void>((resolve) => (open = resolve))
  return { open, opened }
}

/** Options for a client, and the SQL that it has sent once `listen` has been called with it. */
export function queryLog() {
  const statements: string[] = []
  const options = { log: [{ emit: 'event', level: 'query' }] }
  const listen = <T>(client: T) => ((client as any).$on('query', (event: any) => statements.push(event.query)), client)
  return { statements, options, listen }
}
