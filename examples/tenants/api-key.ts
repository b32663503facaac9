import { createHash, randomBytes } from 'node:crypto'
import type { Db } from './db.js'

export const createApiKey = () => randomBytes(24).toString('base64url')

/** A fast hash is enough, because keys are random and too long to guess. */
export const hashApiKey = (apiKey: string) => createHash('sha256').update(apiKey).digest('hex')

/** The id of the tenant whose key is in an Authorization header, if any. */
export async function authenticate(prisma: Db, authorization = ''): Promise<string | undefined> {
  const apiKey = /^Bearer (\S+)$/i.exec(authorization)?.[1]
  if (apiKey === undefined) return undefined
  const tenant = await prisma.$source('default').tenant.findUnique({ where: { apiKeyHash: hashApiKey(apiKey) } })
  return tenant?.id
}
