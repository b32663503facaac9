import { Pool } from 'pg'
import { across, each } from 'prisma-extension-rw-split/fleet'
import { clientOn, ours } from '../support/clients.js'
import { check } from '../support/data.js'
import { during } from '../support/load.js'
import { memoryAfterGc } from '../support/memory.js'
import { shuffledRounds } from '../support/paired.js'

interface Fleet {
  url: string
  names: string[]
}

const createClient = (connectionString: string) => clientOn({ connectionString })
const urlOf = (url: string, name: string) => Object.assign(new URL(url), { pathname: name }).href

/** Each caller starts at another place in the list, so that they share no tenant. */
export async function fanOut({ url, names, callers }: Fleet & { callers: number }) {
  const prisma = ours(createClient(url), { createClient, catalog: { load: (name) => urlOf(url, name) } })
  const watcher = new Pool({ connectionString: url, max: 1 })
  let peak = 0
  const timer = setInterval(async () => {
    const { rows } = await watcher.query("SELECT count(*)::int FROM pg_stat_activity WHERE datname LIKE 'tenant%'")
    peak = Math.max(peak, rows[0].count)
  }, 20)

  const pass = async (part: string[]) => {
    const startedAt = performance.now()
    const lists = Array.from({ length: callers }, (_, index) => Math.floor((index * part.length) / callers))
    const all = lists.map((start) =>
      each(prisma, (db) => db.order.count(), { sources: [...part.slice(start), ...part.slice(0, start)] }),
    )
    const failed = (await Promise.all(all)).flat().filter(({ status }) => status === 'rejected').length
    const ms = performance.now() - startedAt
    return { ms, failed, ...(await memoryAfterGc()) }
  }
  const before = await pass(names.slice(0, names.length / 10))
  const after = await pass(names)
  clearInterval(timer)
  return { before, after, peak }
}

export async function mergedPage({ url, names, measureMs }: Fleet & { measureMs: number }) {
  const sources = Object.fromEntries(names.map((name) => [name, urlOf(url, name)]))
  const prisma = ours(createClient(url), { createClient, sources })
  const plain = Object.values(sources).map(createClient)
  const byHand =
    (clients: typeof plain, read: (client: (typeof plain)[number]) => Promise<{ id: number }[]>) => async () =>
      (await Promise.all(clients.map(read))).flat()

  const orders = { orderBy: [{ total: 'desc' as const }, { id: 'asc' as const }], take: 20 }
  const users = { orderBy: { email: 'asc' as const }, take: 20 }
  const byName = { orderBy: { name: 'asc' as const }, take: 20 }
  const pages = {
    'a number': [byHand(plain, (it) => it.order.findMany(orders)), () => across(prisma).order.findMany(orders)],
    'text, collation C': [byHand(plain, (it) => it.user.findMany(users)), () => across(prisma).user.findMany(users)],
    'text, ICU': [byHand(plain, (it) => it.user.findMany(byName)), () => across(prisma).user.findMany(byName)],
  }

  const results = []
  for (const [order, ways] of Object.entries(pages)) {
    check((await ways[1]!()).length === 20, 'a page of 20 rows')
    const times = ways.map((): number[] => [])
    for (const isWarm of [false, true]) {
      for (const round of shuffledRounds(ways.length, during(measureMs))) {
        for (const index of round) {
          const startedAt = performance.now()
          await ways[index]!()
          if (isWarm) times[index]!.push(performance.now() - startedAt)
        }
      }
    }
    results.push({ order, byHand: times[0]!, merged: times[1]! })
  }
  return results
}
