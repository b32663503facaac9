import { readFileSync } from 'node:fs'
import { escapeIdentifier } from 'pg'
import type { Server } from 'prisma-extension-rw-split/testing'

/** Makes a database, runs a file of SQL in it, and gives its URL. */
export async function createDatabase(primary: Server, database: string, sqlFile: string): Promise<string> {
  await primary.query(`CREATE DATABASE ${escapeIdentifier(database)}`)
  await primary.query(readFileSync(sqlFile, 'utf8'), { database })
  return primary.urlFor(database)
}
