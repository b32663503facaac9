import { connectOurs } from '../support/clients.mjs'
import { check } from '../support/data.mjs'
import { closedLoop, during, openLoop } from '../support/load.mjs'
import { seenRead } from './seen-read.mjs'

export async function measure({ urls, strategy, connections, perSecond, warmUpMs, measureMs }) {
  const prisma = await connectOurs(urls, { strategy }, { max: connections })
  // Enough callers to open every connection, which takes several round trips on the slow replica.
  await closedLoop(connections * urls.replicas.length, during(warmUpMs), () => seenRead(prisma))

  const reads = []
  await openLoop(perSecond, measureMs, async () => {
    const sentAt = performance.now()
    const server = await seenRead(prisma)
    check(server !== 'primary', 'a standby to answer')
    reads.push({ server, ms: performance.now() - sentAt })
  })
  return reads
}
