import { join } from 'node:path'
import { escapeIdentifier } from 'pg'
import type { Server } from 'prisma-extension-rw-split/testing'
import { createDatabase } from '../shared/create-database.js'
import { createApiKey, hashApiKey } from './api-key.js'

// All of this is what an administrator's tool would do. It never talks to the running application.

export const createCatalog = (primary: Server) => createDatabase(primary, 'catalog', join(__dirname, 'catalog.sql'))

/** Gives the new tenant's API key. */
export async function addTenant(primary: Server, id: string): Promise<string> {
  const url = await createDatabase(primary, `tenant_${id}`, join(__dirname, 'tenant.sql'))
  const apiKey = createApiKey()
  await primary.query('INSERT INTO "Tenant" ("id", "url", "apiKeyHash") VALUES ($1, $2, $3)', {
    database: 'catalog',
    values: [id, url, hashApiKey(apiKey)],
  })
  return apiKey
}

export async function removeTenant(primary: Server, id: string): Promise<void> {
  await primary.query('DELETE FROM "Tenant" WHERE "id" = $1', { database: 'catalog', values: [id] })
  await primary.query(`DROP DATABASE ${escapeIdentifier(`tenant_${id}`)} (FORCE)`)
}
