import { createRequire } from 'node:module'

const require = createRequire(import.meta.url)

export const { PrismaClient } = require('../generated/client.cjs')
export const { PrismaPg } = require('@prisma/adapter-pg')
export const { Pool } = require('pg')
export const { readReplicas } = require('@prisma/extension-read-replicas')
export const { readWriteSplit, withRoute, withSession } = require('prisma-extension-rw-split')

/** `pool` is a pg.Pool, or the options for one. */
export const clientOn = (pool) => new PrismaClient({ adapter: new PrismaPg(pool) })

/** Connected beforehand, so that no measurement includes loading the query compiler. */
async function connectAll({ primary, replicas }, pool) {
  const clients = [primary, ...replicas].map((connectionString) => clientOn({ connectionString, ...pool }))
  for (const client of clients) await client.user.findFirst()
  return clients
}

export async function connectOfficial(urls) {
  const [primary, ...replicas] = await connectAll(urls)
  return primary.$extends(readReplicas({ replicas }))
}

export async function connectOurs(urls, options, pool) {
  const [primary, ...replicas] = await connectAll(urls, pool)
  return primary.$extends(readWriteSplit({ replicas, ...options }))
}
