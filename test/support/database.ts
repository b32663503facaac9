import { PrismaPg } from '@prisma/adapter-pg'
import { randomBytes } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { PrismaClient } from '../../prisma/generated/client.js'
import type { Server } from '../../src/testing/index.js'

export const MIGRATION = readFileSync(join(__dirname, '../../prisma/migrations/0001_init/migration.sql'), 'utf8')

/** Makes a database with the test schema, and gives its name. */
export async function createDatabase(primary: Server, prefix = 'test', sql = MIGRATION) {
  const database = `${prefix}_${randomBytes(4).toString('hex')}`
  await primary.query(`CREATE DATABASE "${database}"`)
  await primary.query(sql, { database })
  return database
}

export function connect(url: string, options: object = {}, pool: object = {}) {
  return new PrismaClient({ adapter: new PrismaPg({ connectionString: url, ...pool }), ...options }) as PrismaClient
}
