// The manual's ways to give a request its tenant's client. That of Next.js is in next.test.ts.
import 'reflect-metadata'
import { NestFactory } from '@nestjs/core'
import { spawnSync } from 'node:child_process'
import { mkdirSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { ROOT } from '../support/child.js'
import { useCluster } from '../support/cluster.js'
import { useServers } from '../support/listen.js'
import { samples } from '../support/samples.js'
import { useTenants } from '../support/tenants.js'
import { recipe } from './recipe.js'

const db = useCluster()
const tenants = useTenants(db, 'acme', 'bolt')
const listen = useServers()
const closing: { close(): unknown }[] = []
afterEach(() => Promise.all(closing.splice(0).map((it) => it.close())))

beforeAll(async () => {
  for (const [name, database] of Object.entries(tenants.databases))
    await db.sql(`INSERT INTO "User" (email) VALUES ('${name}@example.com')`, database)
})

type Get = (headers: Record<string, string>) => Promise<Response>
const overHttp =
  (origin: string): Get =>
  (headers) =>
    fetch(`${origin}/users`, { headers })

test.each<[string, string, (exports: any) => Promise<Get>]>([
  ['Express', 'namespace Express', async ({ app }) => overHttp(await listen(app.set('env', 'test')))],
  [
    'Fastify',
    'decorateRequest',
    async ({ app }) => (closing.push(app), overHttp(await app.listen({ port: 0, host: '127.0.0.1' }))),
  ],
  [
    'Hono',
    'new Hono',
    async ({ app }) => (
      app.onError((_: unknown, c: any) => c.text('', 500)),
      (headers) => app.request('/users', { headers })
    ),
  ],
  [
    'NestJS',
    'TenantGuard',
    async ({ AppModule }) => {
      const app = await NestFactory.create(AppModule, { logger: false, forceCloseConnections: true })
      closing.push(app)
      return overHttp(await app.listen(0, '127.0.0.1').then(() => app.getUrl()))
    },
  ],
  [
    'tRPC',
    'fetchRequestHandler',
    async ({ handler }) =>
      (headers) =>
        handler(new Request('http://app.example/trpc/users', { headers })),
  ],
])("%s: forty requests at once each get their own tenant's rows", async (_, word, serve) => {
  const prisma = tenants.make({
    sources: {},
    catalog: { load: (name: string) => tenants.databases[name] && tenants.source(name) },
  })
  const authenticate = async (tenantId: string) => (await prisma.$source('default').user.count(), { tenantId })
  const get = await serve(await recipe(word, prisma, {}, { authenticate }))
  const ask = async (authorization: string) => (await (await get({ authorization })).text()).match(/\w+(?=@example)/g)

  const keys = Array.from({ length: 40 }, (_, index) => (index % 3 ? 'acme' : 'bolt'))
  expect((await Promise.all(keys.map(ask))).flat()).toEqual(keys)
  for (const headers of [{}, { authorization: 'default' }, { authorization: 'nobody' }])
    expect((await get(headers)).status).toBe(500)
})

test('those samples compile', () => {
  const folder = join(__dirname, 'generated/samples')
  const given = `declare const prisma: ReturnType<typeof import('./given').make>
    declare const authenticate: (header: string | null | undefined) => Promise<{ tenantId: string }>`
  const make = `import { readWriteSplit } from 'prisma-extension-rw-split'
    import type { PrismaClient } from '../../../../prisma/generated/client'
    export const make = (client: PrismaClient) => client.$extends(readWriteSplit({ catalog: { load: () => undefined } }))`
  const compilerOptions = { module: 'ESNext', moduleResolution: 'bundler' }
  const files = {
    ...Object.fromEntries(
      samples.filter(({ code }) => code.includes('authenticate(')).map(({ code }, index) => [`${index}.ts`, code]),
    ),
    'given.ts': make,
    'globals.d.ts': given,
    'tsconfig.json': JSON.stringify({
      extends: '../../../../tsconfig.json',
      compilerOptions,
      include: ['.'],
      exclude: [],
    }),
  }
  mkdirSync(folder, { recursive: true })
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text)
  const tsc = spawnSync(process.execPath, ['node_modules/typescript/bin/tsc', '-p', folder], {
    cwd: ROOT,
    encoding: 'utf8',
  })
  rmSync(folder, { recursive: true })
  expect([Object.keys(files).length, tsc.stdout, tsc.status]).toEqual([9, '', 0])
}, 180_000)
