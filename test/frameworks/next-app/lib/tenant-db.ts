import { headers } from 'next/headers'
import { cache } from 'react'
import { withSources as prisma } from './db'

const authenticate = async (header: string | null) => ({ tenantId: header ?? 'nobody' })

export const tenantDb = cache(async () => {
  const user = await authenticate((await headers()).get('authorization'))
  return prisma.$key(user.tenantId)
})
