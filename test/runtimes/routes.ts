// What each runtime serves.
import { PrismaPg } from '@prisma/adapter-pg'
import { readWriteSplit, withRoute } from 'prisma-extension-rw-split'

export function createDb(PrismaClient: any, env: any, path: string) {
  const createClient = (url: string) => new PrismaClient({ adapter: new PrismaPg({ connectionString: url }) })
  const replicas = path.endsWith('dead') ? [env.DEAD_URL, env.REPLICA_URLS.split(',')[0]] : env.REPLICA_URLS
  return createClient(env.DATABASE_URL).$extends(
    readWriteSplit({ createClient, replicas, sources: { acme: env.ACME_URL }, ambient: true }),
  )
}

const server = (client: any) => client.server.findFirstOrThrow()
const who = async (client: any) => (await server(client)).name
const write = (client: any) => client.user.create({ data: { email: crypto.randomUUID() } })

export async function answer(prisma: any, path: string): Promise<string> {
  switch (path) {
    case '/write':
      return (await write(prisma), who(prisma))
    case '/batch':
      return (await prisma.$transaction([write(prisma), server(prisma)]))[1].name
    case '/interactive':
      return [
        ...(await prisma.$transaction(async (tx: any) => (await write(tx), [await who(tx)]))),
        await who(prisma),
      ].join()
    case '/old':
      return who(prisma.$replica())
    case '/scope':
      return (await withRoute({ key: 'acme' }, async () => (await who(prisma), server(prisma)))).database
    default:
      return who(prisma)
  }
}
