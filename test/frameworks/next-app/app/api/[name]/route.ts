import { revalidatePath, unstable_cache } from 'next/cache'
import { cookies } from 'next/headers'
import { redirect } from 'next/navigation'
import { after } from 'next/server'
import { withSession } from 'prisma-extension-rw-split'
import { nextSessions } from 'prisma-extension-rw-split/next'
import { prisma, seen, tenants, withSources } from '../../../lib/db'
import { tenantDb } from '../../../lib/tenant-db'

const where = async (client: Pick<typeof tenants, 'server'> = tenants) =>
  (await client.server.findFirstOrThrow()).database
const create = (email: string) => prisma.user.create({ data: { email } })

const handlers: Record<string, (email: string) => Promise<unknown>> = {
  read: (email) => seen(prisma, email),
  write: async (email) => (await create(email), seen(prisma, email)),
  batch: async (email) => (await prisma.$transaction([create(email)]), seen(prisma, email)),
  interactive: async (email) => {
    await prisma.$transaction((tx) => tx.user.create({ data: { email } }))
    return seen(prisma, email)
  },
  nested: async (email) => (await withSession(() => create(email)), seen(prisma, email)),
  redirect: async (email) => (await create(email), redirect('/api/read')),
  revalidate: async (email) => (await create(email), revalidatePath('/static'), 'done'),
  after: async (email) => {
    await create(email)
    after(async () => create(`${await seen(prisma, email)}-${email}`))
    return 'done'
  },
  tenant: async (email) => {
    await tenants.$transaction([tenants.user.create({ data: { email } })])
    return [await where(), await tenants.$transaction(where), await seen(tenants, email)].join()
  },
  switch: async () => {
    const before = await where()
    ;(await cookies()).set('tenant', 'acme')
    const during = await where()
    ;(await cookies()).delete('tenant')
    return [before, during, await where()].join()
  },
  'tenant-cache': () => unstable_cache(where)().catch((error) => error.code),
  'tenant-cache-with-key': () => unstable_cache((key: string) => where(tenants.$key(key)))('acme'),
  'tenant-value': async () => where(await tenantDb()),
  'key-without-ambient': async () => {
    try {
      return withSources.$extends(nextSessions({ key: () => 'acme' }))
    } catch (error) {
      return (error as Error).message
    }
  },
}

export async function POST(request: Request, { params }: { params: Promise<{ name: string }> }) {
  return new Response(String(await handlers[(await params).name]!(await request.text())))
}
