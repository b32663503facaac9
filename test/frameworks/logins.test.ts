import { PrismaPg } from '@prisma/adapter-pg'
import { buildSync } from 'esbuild'
import express from 'express'
import session from 'express-session'
import { join } from 'node:path'
import { sessionMiddleware } from '../../src/integrations/http/index.js'
import { readWriteSplit } from '../../src/index.js'
import { cookiesFrom } from '../support/application.js'
import { email } from '../support/ask.js'
import { useCluster } from '../support/cluster.js'
import { useServers } from '../support/listen.js'
import { read } from '../support/samples.js'
import { PrismaClient } from './logins/generated/client.js'
import { recipe } from './recipe.js'

const db = useCluster()
const listen = useServers()
let database: string
let auth: any

beforeAll(async () => {
  database = await db.addDatabase('logins', read('test/frameworks/logins/schema.sql'))
  await db.catchUp()
  // Better Auth ships only as ES modules, which Jest cannot load here.
  const contents = `export { betterAuth } from 'better-auth/minimal'
    export { prismaAdapter } from 'better-auth/adapters/prisma'
    export { magicLink } from 'better-auth/plugins/magic-link'
    export { toNodeHandler } from 'better-auth/node'`
  const outfile = join(__dirname, 'generated/better-auth.js')
  const supported = { 'dynamic-import': false }
  buildSync({ stdin: { contents, resolveDir: __dirname }, bundle: true, platform: 'node', outfile, supported })
  auth = jest.requireActual(outfile)
})

async function setUp() {
  const createClient = (url: string) => new PrismaClient({ adapter: new PrismaPg({ connectionString: url }) })
  const replicas = db.standbys.map((standby) => db.url(standby, database))
  const prisma = db.track(
    createClient(db.url(db.primary, database)).$extends(
      readWriteSplit({ createClient, replicas, consistency: 'eventual' }),
    ),
  )
  await db.pause()
  const stores = await recipe('PrismaSessionStore', prisma, { 'better-auth/adapters/prisma': auth })
  return { prisma, ...stores, app: express().use(sessionMiddleware(prisma)) }
}

describe.each([
  ['as the manual shows, it finds the row', true],
  ['on the plain client, it misses the row', false],
])('with no cookie of ours and %s', (_, isRecipe) => {
  test('express-session on Prisma', async () => {
    const { prisma, store: given, app } = await setUp()
    const store = isRecipe ? given : new given.constructor(prisma, { logger: false })
    app.use(session({ secret: 'secret', resave: false, saveUninitialized: false, store }))
    app.get(
      '/in',
      (request: any, response: any) => ((request.session.user = 'ada'), request.session.save(() => response.end())),
    )
    app.get('/me', (request: any, response: any) => response.send(request.session.user ?? 'nobody'))
    const origin = await listen(app)

    const { cookie } = cookiesFrom(await fetch(`${origin}/in`))
    const headers = { cookie: /connect\.sid=[^;]+/.exec(cookie)![0] }
    expect(await (await fetch(`${origin}/me`, { headers })).text()).toBe(isRecipe ? 'ada' : 'nobody')
  })

  test("Better Auth's magic link", async () => {
    const { prisma, database, app } = await setUp()
    const baseURL = await listen(app)
    let link = ''
    const instance = auth.betterAuth({
      baseURL,
      secret: 'a secret that is long enough for this test',
      database: isRecipe ? database : auth.prismaAdapter(prisma, { provider: 'postgresql' }),
      plugins: [auth.magicLink({ sendMagicLink: ({ url }: any) => void (link = url) })],
      logger: { disabled: true },
    })
    app.use(auth.toNodeHandler(instance))

    const address = email()
    await instance.api.signInMagicLink({ body: { email: address }, headers: new Headers() })
    const { cookie } = cookiesFrom(await fetch(link, { redirect: 'manual' }))
    const headers = { cookie: /better-auth[^;]+/.exec(cookie)?.[0] ?? '' }
    const me: any = await (await fetch(`${baseURL}/api/auth/get-session`, { headers })).json()
    expect(me?.user.email).toBe(isRecipe ? address : undefined)
  })
})
