import { connectOurs, withSession } from '../support/clients.mjs'
import { check, idOf } from '../support/data.mjs'
import { inParallel } from '../support/load.mjs'
import { memoryAfterGc } from '../support/memory.mjs'
import { sum } from '../support/stats.mjs'
import { WORKLOADS } from './workloads.mjs'

export async function measure({ urls, operations, samples, groupSize, writeEvery }) {
  const prisma = await connectOurs(urls)
  let done = 0
  let events = 0
  prisma.$routing.on('operation', () => events++)

  const read = (count) => inParallel(count, () => WORKLOADS.point.run(prisma, done++))
  const writeAndRead = async () => {
    const index = done++
    await WORKLOADS.write.run(prisma, index)
    const own = await inParallel(groupSize - 1, () => prisma.user.findUnique({ where: { id: idOf(index) } }))
    done += own.length
    check(
      own.every(({ age }) => age === index),
      "the session's own write",
    )
  }
  const runGroup = (group) => {
    if (group % writeEvery === 0) return withSession(writeAndRead)
    return group % 2 === 0 ? withSession(() => read(groupSize)) : read(groupSize)
  }

  const points = []
  for (let sample = 0; sample <= samples; sample++) {
    while (done < (operations * sample) / samples) await runGroup(done / groupSize)
    const { heapUsed, rss } = await memoryAfterGc()
    points.push({ done, heapUsed, rss })
  }

  const [{ primary, replicas }] = prisma.$routing.status().sources
  const routed = sum([primary, ...replicas].map(({ counts }) => counts.reads + counts.writes))
  check(routed === done && events === done, 'every operation to be routed and reported once')
  return points
}
