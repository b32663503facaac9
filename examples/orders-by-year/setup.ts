import { join } from 'node:path'
import type { Server } from 'prisma-extension-rw-split/testing'
import { createDatabase } from '../shared/create-database.js'

/** Gives the URL of the year's new database. */
export async function createYear(primary: Server, year: number): Promise<string> {
  if (!Number.isInteger(year)) throw new TypeError('A year must be a whole number.')
  const database = `orders_${year}`
  const url = await createDatabase(primary, database, join(__dirname, 'schema.sql'))
  // The router cannot see into raw SQL or the new values of an update, so each database guards itself too.
  const guard = `ALTER TABLE "Order" ADD CONSTRAINT right_year CHECK (extract(year FROM "placedAt") = ${year})`
  await primary.query(guard, { database })
  return url
}
