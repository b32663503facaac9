import { connectOurs } from '../support/clients.mjs'
import { check } from '../support/data.mjs'
import { closedLoop, cpuMicros, during } from '../support/load.mjs'
import { seenRead } from './seen-read.mjs'

export async function measure({ urls, connections, concurrency, warmUpMs, measureMs }) {
  const prisma = await connectOurs(urls, {}, { max: connections })
  const [isWarmingUp, goesOn] = [during(warmUpMs), during(warmUpMs + measureMs)]
  const servers = new Set()
  let reads = 0
  let cpuBefore

  await closedLoop(concurrency, goesOn, async () => {
    const server = await seenRead(prisma)
    // Only while every caller is at work: the queues fill at the start, and drain at the end.
    if (isWarmingUp() || !goesOn()) return
    cpuBefore ??= cpuMicros()
    servers.add(server)
    reads++
  })
  check(servers.size === urls.replicas.length && !servers.has('primary'), 'every standby, and only they, to answer')
  return { reads, cpuMs: (cpuMicros() - cpuBefore) / 1000 }
}
