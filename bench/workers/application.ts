import express from 'express'
import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import type { AddressInfo } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { Pool } from 'pg'
import type { Routed } from 'prisma-extension-rw-split'
import { sessionMiddleware } from 'prisma-extension-rw-split/http'
import { clientOn, official, ours, type Client } from '../support/clients.js'
import type { Urls } from '../support/cluster.js'
import { check } from '../support/data.js'
import { cpuMicros, during } from '../support/load.js'

export type Approach = 'single' | 'official' | 'ours' | 'middleware' | 'eventual'

/** Longer than the pause between two probes of a replica that has just fallen behind. */
const QUIET_MS = 25
/** Of one core. A process that only wakes up for a timer stays below it. */
const QUIET_CPU_SHARE = 0.05
const MAX_SETTLE_MS = 10_000

const pools: Pool[] = []
const checkouts = { primary: 0, replicas: 0 }
const operations = { reads: 0, writes: 0 }
let readsOnPrimary: () => number

function countedClient(role: keyof typeof checkouts, connectionString: string) {
  // With no idle timeout, since the server stands idle while the others take their turns.
  const pool = new Pool({ connectionString, idleTimeoutMillis: 0 }).on('acquire', () => checkouts[role]++)
  pools.push(pool)
  return clientOn(pool)
}

export async function listen({ urls, approach }: { urls: Urls; approach: Approach }) {
  const primary = countedClient('primary', urls.primary)
  const replicas = urls.replicas.map((url) => countedClient('replicas', url))
  const app = express()
  let prisma: Client
  if (approach === 'single') {
    prisma = primary
    readsOnPrimary = () => operations.reads
  } else if (approach === 'official') {
    prisma = official(primary, replicas)
    readsOnPrimary = () => 0
  } else {
    const routed: Routed<Client> = ours(
      primary,
      approach === 'eventual' ? { replicas, consistency: 'eventual' } : { replicas },
    )
    if (approach === 'middleware') app.use(sessionMiddleware(routed))
    prisma = routed
    readsOnPrimary = () => routed.$routing.status().sources[0]!.primary.counts.reads
  }

  const rename = (id: string) => {
    operations.writes++
    return prisma.user.update({ where: { id: Number(id) }, data: { name: randomUUID() } })
  }
  app.get('/users/:id', async (request, response) => {
    operations.reads++
    response.send((await prisma.user.findFirstOrThrow({ where: { id: Number(request.params.id) } })).name)
  })
  app.post('/users/:id', async (request, response) => {
    response.send((await rename(request.params.id)).name)
  })
  app.post('/users/:id/four-times', async (request, response) => {
    for (let earlier = 0; earlier < 3; earlier++) await rename(request.params.id)
    response.send((await rename(request.params.id)).name)
  })
  const server = app.listen(0, '127.0.0.1')
  server.keepAliveTimeout = 0
  await once(server, 'listening')
  return (server.address() as AddressInfo).port
}

/** Waits until probes, garbage collection and compilation have ended, and gives the totals since the start. */
export async function settle() {
  const goesOn = during(MAX_SETTLE_MS)
  while (!(await staysQuiet())) check(goesOn(), 'the server to fall quiet after its turn')

  // Each of the application's operations takes one connection. Whatever else takes one is a probe.
  const primaryReads = readsOnPrimary()
  return {
    cpuMicros: cpuMicros(),
    primaryReads,
    primaryProbes: checkouts.primary - operations.writes - primaryReads,
    replicaProbes: checkouts.replicas - (operations.reads - primaryReads),
  }
}

async function staysQuiet() {
  const taken = () => checkouts.primary + checkouts.replicas
  const [takenBefore, cpuBefore] = [taken(), cpuMicros()]
  await sleep(QUIET_MS)
  return (
    taken() === takenBefore &&
    cpuMicros() - cpuBefore < QUIET_CPU_SHARE * QUIET_MS * 1000 &&
    pools.every((pool) => pool.idleCount === pool.totalCount)
  )
}
