import { connectOurs } from '../support/clients.js'
import type { Urls } from '../support/cluster.js'
import { check } from '../support/data.js'
import { closedLoop, cpuMicros, during } from '../support/load.js'
import { seenRead } from './seen-read.js'

type Load = { urls: Urls } & Record<'connections' | 'concurrency' | 'warmUpMs' | 'measureMs', number>

export async function measure({ urls, connections, concurrency, warmUpMs, measureMs }: Load) {
  const prisma = await connectOurs(urls, { consistency: 'eventual' }, { max: connections })
  const [isWarmingUp, goesOn] = [during(warmUpMs), during(warmUpMs + measureMs)]
  const servers = new Set()
  let reads = 0
  let cpuBefore: number | undefined

  await closedLoop(concurrency, goesOn, async () => {
    const server = await seenRead(prisma)
    // Only while every caller is at work: the queues fill at the start, and drain at the end.
    if (isWarmingUp() || !goesOn()) return
    cpuBefore ??= cpuMicros()
    servers.add(server)
    reads++
  })
  check(servers.size === urls.replicas.length && !servers.has('primary'), 'every standby, and only they, to answer')
  return { reads, cpuMs: (cpuMicros() - cpuBefore!) / 1000 }
}
