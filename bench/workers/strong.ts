// One process of this module reads, and another writes.
import { PrismaMariaDb } from '@prisma/adapter-mariadb'
import { setTimeout as sleep } from 'node:timers/promises'
import { Pool } from 'pg'
import { withSession, type ReadWriteSplitOptions, type Routing } from 'prisma-extension-rw-split'
import { PrismaClient as MysqlClient } from '../../prisma/mariadb/generated/client.js'
import { clientOn, ours, type Client } from '../support/clients.js'
import type { Urls } from '../support/cluster.js'
import { check, idOf } from '../support/data.js'
import { closedLoop, during } from '../support/load.js'
import { plainPrisma8, routedPrisma8, type Untyped } from '../support/prisma8.js'
import { sum } from '../support/stats.js'

/** Both schemas have the model `Order`. */
const clientFor = (url: string) =>
  url.startsWith('mariadb:')
    ? (new MysqlClient({ adapter: new PrismaMariaDb(url) }) as unknown as Client)
    : clientOn({ connectionString: url })

interface Reader {
  read(id: number): PromiseLike<{ id: number } | null>
  close(): Promise<unknown>
}

let clients: Record<'plain' | 'ours', Reader>
let routing: Routing
let index = 0

export function connect({ urls, options }: { urls: Urls; options: ReadWriteSplitOptions }) {
  const routed = ours(clientFor(urls.primary), { replicas: urls.replicas.map(clientFor), ...options })
  const readerOf = (client: Client): Reader => ({
    // Prisma never batches `findFirst`.
    read: (id) => client.order.findFirst({ where: { id } }),
    close: () => client.$disconnect(),
  })
  clients = { plain: readerOf(clientFor(urls.primary)), ours: readerOf(routed) }
  routing = routed.$routing
}

export function connectPrisma8({ urls }: { urls: Urls }) {
  const pools = [urls.primary, urls.primary, ...urls.replicas].map((url) => new Pool({ connectionString: url }))
  const [own, primary, ...replicas] = pools
  const routed = routedPrisma8({ primary, replicas })
  const readerOf = (db: Untyped, ended: Pool[]): Reader => ({
    read: (id) => db.orm.public.Order.first({ id }),
    close: () => Promise.all(ended.map((pool) => pool.end())),
  })
  clients = { plain: readerOf(plainPrisma8(own!), [own!]), ours: readerOf(routed, pools.slice(1)) }
  routing = routed.$routing
}

export async function disconnect() {
  for (const client of Object.values(clients)) await client.close()
}

interface Reads {
  client: keyof typeof clients
  callers: number
  durationMs: number
  /** Each read of ours then has a fresh session of its own. */
  isFresh?: boolean
}

const readsOnReplicas = () => sum(routing.status().sources[0]!.replicas.map((it) => it.counts.reads))

export async function turn({ client, callers, durationMs, isFresh }: Reads) {
  const read = async (id = idOf(index++)) =>
    check((await clients[client].read(id))?.id === id, 'the row that was asked for')
  const before = readsOnReplicas()
  let [reads, totalMs] = [0, 0]
  await closedLoop(callers, during(durationMs), async () => {
    const sentAt = performance.now()
    await (isFresh && client === 'ours' ? withSession(() => read(), { fresh: true }) : read())
    totalMs += performance.now() - sentAt
    reads++
  })
  return { reads, msPerRead: totalMs / reads, onReplicas: readsOnReplicas() - before }
}

const update = (client: Pick<Client, 'order'>) =>
  client.order.update({ where: { id: idOf(index++) }, data: { total: { increment: 1 } } })

let isWriting = false
let writing: Promise<unknown>
let writer: Client | undefined

const WRITERS = {
  none: async () => {},

  async busy(client) {
    for (let dueAt = performance.now(); isWriting; dueAt += 1000 / 85) {
      const early = dueAt - performance.now()
      if (early > 0) await sleep(early)
      await update(client)
    }
  },

  async transactions(client) {
    while (isWriting) await client.$transaction((tx) => update(tx).then(() => sleep(60)))
  },

  /** It writes again and again, since the primary sends an open transaction's records in the end. */
  open: (client) =>
    client.$transaction(
      async (tx) => {
        while (isWriting) await update(tx).then(() => sleep(500))
      },
      { timeout: 3_600_000 },
    ),
} satisfies Record<string, (client: Client) => Promise<void>>

export type Writer = keyof typeof WRITERS

export async function startWriting({ url, kind }: { url: string; kind: Writer }) {
  await update((writer ??= clientFor(url)))
  isWriting = true
  writing = WRITERS[kind](writer)
}

export async function stopWriting() {
  isWriting = false
  await writing
}
