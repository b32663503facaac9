import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { escapeIdentifier, escapeLiteral } from 'pg'
import type { Server } from 'prisma-extension-rw-split/testing'
import { createDatabase } from '../shared/create-database.js'

export const DATABASE = 'tenants'

/** Makes one database with a schema for each tenant, and gives its URL. */
export async function setUp(primary: Server, ids: readonly string[]): Promise<string> {
  const url = await createDatabase(primary, DATABASE, join(__dirname, 'schema.sql'))
  const tables = readFileSync(join(__dirname, 'tenant.sql'), 'utf8')
  const scripts = ids.map((id) => {
    const schema = `tenant_${id}`
    return `CREATE SCHEMA ${escapeIdentifier(schema)};
      SET search_path = ${escapeIdentifier(schema)};
      ${tables}
      INSERT INTO catalog."Tenant" VALUES (${escapeLiteral(id)}, ${escapeLiteral(schema)});`
  })
  await primary.query(scripts.join('\n'), { database: DATABASE })
  return url
}

/** As the server counts them. */
export async function countConnections(primary: Server): Promise<number> {
  const sql = "SELECT 1 FROM pg_stat_activity WHERE datname = $1 AND backend_type = 'client backend'"
  return (await primary.query(sql, { values: [DATABASE] })).length
}
