import { createRequire } from 'node:module'
import { PrismaPg } from '@prisma/adapter-pg'
import { clientOn, ours, type Client } from '../support/clients.js'
import type { Urls } from '../support/cluster.js'
import { check } from '../support/data.js'
import { during } from '../support/load.js'
import { memoryAfterGc } from '../support/memory.js'
import { shuffledRounds } from '../support/paired.js'

const READS_IN_A_TURN = 10
const catalog = { load: (schema: string) => ({ schema }) }

/** For the default source, one tenant, and the next tenant at each read: the milliseconds of a read in each round. */
export async function readTimes({
  urls,
  names,
  consistency,
  measureMs,
}: {
  urls: Urls
  names: string[]
  consistency: 'strong' | 'eventual'
  measureMs: number
}) {
  const createClient = (connectionString: string) => clientOn({ connectionString })
  const prisma = ours(createClient(urls.primary), { createClient, replicas: urls.replicas, catalog, consistency })
  let next = 0
  const ways = [
    () => prisma.$source('default'),
    () => prisma.$key(names[0]!),
    () => prisma.$key(names[next++ % names.length]!),
  ]
  const times = ways.map((): number[] => [])
  for (const isWarm of [false, true]) {
    for (const round of shuffledRounds(ways.length, during(measureMs))) {
      for (const index of round) {
        const startedAt = performance.now()
        for (let id = 1; id <= READS_IN_A_TURN; id++) await ways[index]!().user.findFirstOrThrow({ where: { id } })
        if (isWarm) times[index]!.push((performance.now() - startedAt) / READS_IN_A_TURN)
      }
    }
  }
  check(next >= names.length, 'every tenant to be read')
  return times
}

/** The bytes that each tenant adds once it has been read, as a schema or with a client of its own. `generated` has the model M0. */
export async function memory({
  url,
  names,
  generated,
  hasOwnClient,
}: {
  url: string
  names: string[]
  generated: string
  hasOwnClient: boolean
}) {
  const { PrismaClient } = createRequire(generated)(generated)
  const createClient = (connectionString: string): Client =>
    new PrismaClient({ adapter: new PrismaPg({ connectionString, max: 1 }) })
  const options = hasOwnClient ? { catalog: { load: () => url }, maxClients: names.length } : { catalog }
  const prisma = ours(createClient(url), { createClient, ...options })
  const read = (name: string) =>
    (prisma.$key(name) as unknown as { m0: Client['user'] }).m0.findFirst({ select: { id: true } })
  await read(names[0]!)
  const before = await memoryAfterGc()
  for (const name of names.slice(1)) await read(name)
  const after = await memoryAfterGc()
  check(prisma.$routing.status().sources.length === names.length + 1, 'every tenant to be kept')
  const each = (figure: 'heapUsed' | 'external') => (after[figure] - before[figure]) / (names.length - 1)
  return { heap: each('heapUsed'), external: each('external') }
}
