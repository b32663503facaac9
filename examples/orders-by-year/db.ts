import { PrismaPg } from '@prisma/adapter-pg'
import { readWriteSplit, type SourceRequest } from 'prisma-extension-rw-split'
import { PrismaClient } from './generated/client.js'

const createClient = (url: string) => new PrismaClient({ adapter: new PrismaPg({ connectionString: url }) })

/** A new order belongs to the year of its date, in UTC. All else needs the year as its key. */
function resolveSource({ key, operation, args }: SourceRequest) {
  const year = operation === 'create' ? new Date(args.data?.placedAt).getUTCFullYear() : key
  return Number.isInteger(year) ? `orders_${year}` : undefined
}

/** A year that is not in `urlsByYear` is an error, UNKNOWN_SOURCE. So is a query with no year, MISSING_KEY. */
export function createDb(mainUrl: string, urlsByYear: Readonly<Record<number, string>>) {
  const sources = Object.fromEntries(Object.entries(urlsByYear).map(([year, url]) => [`orders_${year}`, url]))
  return createClient(mainUrl).$extends(readWriteSplit({ sources, createClient, resolveSource, requireKey: true }))
}

export type Db = ReturnType<typeof createDb>
