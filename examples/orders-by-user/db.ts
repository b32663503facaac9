import { PrismaPg } from '@prisma/adapter-pg'
import { readWriteSplit, type SourceRequest } from 'prisma-extension-rw-split'
import { PrismaClient } from './generated/client.js'

const createClient = (url: string) => new PrismaClient({ adapter: new PrismaPg({ connectionString: url, max: 3 }) })

/** The last digit of the user id: the one in the arguments, or else the scope's. */
function resolveSource({ key, operation, args }: SourceRequest) {
  // The data of an update says what rows become, not where they are.
  const userId: unknown = (operation === 'create' ? args.data : args.where)?.userId ?? key
  // A filter such as { in: [1, 2] } may span shards, so it names none.
  if (typeof userId !== 'number' || !Number.isInteger(userId) || userId < 0) return undefined
  return `orders_${userId % 10}`
}

/** `shardUrls` has ten entries, for the digits 0 to 9. */
export function createDb(mainUrl: string, shardUrls: readonly string[]) {
  const sources = Object.fromEntries(shardUrls.map((url, digit) => [`orders_${digit}`, url]))
  // With requireKey, a query that names no shard is refused.
  return createClient(mainUrl).$extends(readWriteSplit({ sources, createClient, resolveSource, requireKey: true }))
}

export type Db = ReturnType<typeof createDb>
