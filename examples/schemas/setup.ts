import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { escapeIdentifier } from 'pg'
import type { Server } from 'prisma-extension-rw-split/testing'
import { createDatabase } from '../shared/create-database.js'

export const DATABASE = 'tenants'

/** In an application, `rw-split migrate deploy` does this. The schema `public` gets the same tables. */
export async function setUp(primary: Server, names: readonly string[]): Promise<void> {
  const file = join(__dirname, 'tenant.sql')
  await createDatabase(primary, DATABASE, file)
  const scripts = names
    .map((name) => escapeIdentifier(`tenant_${name}`))
    .map((schema) => `CREATE SCHEMA ${schema}; SET search_path = ${schema}; ${readFileSync(file, 'utf8')}`)
  await primary.query(scripts.join('\n'), { database: DATABASE })
}

/** As the server counts them. */
export async function countConnections(primary: Server): Promise<number> {
  const sql = "SELECT 1 FROM pg_stat_activity WHERE datname = $1 AND backend_type = 'client backend'"
  return (await primary.query(sql, { values: [DATABASE] })).length
}
