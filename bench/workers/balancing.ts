import { connectOurs, type Client } from '../support/clients.js'
import type { Urls } from '../support/cluster.js'
import { check } from '../support/data.js'
import { closedLoop, during, openLoop } from '../support/load.js'
import { seenRead } from './seen-read.js'

interface Load {
  urls: Urls
  strategy: 'round-robin' | 'least-busy'
  connections: number
  perSecond: number
  warmUpMs: number
  measureMs: number
}

let prisma: Client
let rate: number

export async function measure({ urls, strategy, connections, perSecond, warmUpMs, measureMs }: Load) {
  prisma = await connectOurs(urls, { strategy, consistency: 'eventual' }, { max: connections })
  rate = perSecond
  // Enough callers to open every connection, which takes several round trips on the slow replica.
  await closedLoop(connections * urls.replicas.length, during(warmUpMs), () => seenRead(prisma))
  return readFor(measureMs)
}

export async function untilUsed(name: string) {
  const startedAt = performance.now()
  for (;;) {
    const reads = await readFor(100)
    if (3 * reads.filter(({ server }) => server === name).length >= reads.length) return performance.now() - startedAt
  }
}

async function readFor(durationMs: number) {
  const reads: { server: string; ms: number }[] = []
  await openLoop(rate, durationMs, async () => {
    const sentAt = performance.now()
    const server = await seenRead(prisma)
    check(server !== 'primary', 'a standby to answer')
    reads.push({ server, ms: performance.now() - sentAt })
  })
  return reads
}
