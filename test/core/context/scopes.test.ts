import express from 'express'
import { Readable } from 'node:stream'
import { Pool } from 'pg'
import { concat, defer, firstValueFrom, mergeMap, range, take, toArray } from 'rxjs'
import { sessionHandler, sessionMiddleware } from '../../../src/integrations/http/index.js'
import { currentRoute, withRoute, withSession } from '../../../src/index.js'
import { email, eventually, queryLog, times, who } from '../../support/ask.js'
import { AMBIENT, useCluster } from '../../support/cluster.js'
import { useServers } from '../../support/listen.js'
import { useTenants } from '../../support/tenants.js'

const db = useCluster({}, AMBIENT)
const tenants = useTenants(db, 'acme', 'bolt')
const listen = useServers()
const NOTHING = { source: undefined, role: undefined, key: undefined }

describe('a lazy promise', () => {
  const madeIn = (route: object, client: any) => withRoute(route, () => [client.server.findFirstOrThrow()])[0]
  const tenantOf = async (row: any) => tenants.nameOf((await row).database)

  test.each([
    [{ source: 'acme' }, { source: 'bolt' }],
    [{ key: 'acme' }, { source: 'bolt' }],
    [{ key: 'acme' }, { key: 'bolt' }],
  ])('made under %j stays there when a deeper stranger with %j awaits it', async (maker, stranger) => {
    const row = madeIn(maker, tenants.make())
    expect(await withSession(() => withRoute(stranger, () => tenantOf(row)))).toBe('acme')
  })

  test('takes from a stranger only what its maker left open', async () => {
    const row = madeIn({ source: 'acme' }, tenants.make())
    expect(await withRoute({ source: 'bolt', role: 'primary' }, () => row)).toMatchObject({
      database: tenants.databases.acme,
      name: 'primary',
    })
  })

  test('follows a scope that descends from its own, however many are around both', async () => {
    const prisma = tenants.make()
    const inside = (depth: number): Promise<unknown> =>
      withRoute({ source: 'acme' }, () => {
        if (depth > 0) return inside(depth - 1)
        const row = prisma.server.findFirstOrThrow()
        return withRoute({ source: 'bolt' }, () => tenantOf(row))
      })
    expect([await inside(0), await inside(200)]).toEqual(['bolt', 'bolt'])
  })

  test('is refused by a transaction on another source, of either kind', async () => {
    const prisma = tenants.make()
    const bolt = prisma.$source('bolt')
    const mismatch = { code: 'TRANSACTION_MISMATCH' }
    await expect(bolt.$transaction([madeIn({ source: 'acme' }, prisma)])).rejects.toMatchObject(mismatch)
    await expect(bolt.$transaction((tx: any) => madeIn({ source: 'acme' }, tx))).rejects.toMatchObject(mismatch)
  })

  test.each([[{}], [{ key: 'acme' }]])(
    "keeps %j when a query extension's queue starts it for another",
    async (route) => {
      const waiting: (() => void)[] = []
      const findFirstOrThrow = ({ args, query }: any) =>
        new Promise((resolve, reject) => waiting.push(() => query(args).then(resolve, reject)))
      const prisma = tenants.make().$extends({ query: { server: { findFirstOrThrow } } })
      const read = 'key' in route ? withRoute(route, () => tenants.of(prisma)) : tenants.of(prisma)
      await eventually(() => expect(waiting).toHaveLength(1))
      withRoute({ source: 'bolt' }, waiting[0]!)
      expect(await read).toBe('key' in route ? 'acme' : 'default')
    },
  )
})

describe('what a scope returns', () => {
  test('produces in that scope, while its subscriber stays in its own', async () => {
    const prisma = tenants.make()
    const ask = () => tenants.of(prisma)
    const theirs = withRoute({ source: 'acme' }, () => defer(ask))
    await withRoute({ key: 'bolt' }, async () => {
      const chained = concat(theirs, theirs.pipe(mergeMap(ask)), defer(ask))
      expect(await firstValueFrom(chained.pipe(toArray()))).toEqual(['acme', 'bolt', 'bolt'])
      expect(await new Promise((resolve) => theirs.subscribe(() => resolve(ask())))).toBe('bolt')
    })
    expect(await firstValueFrom(withRoute({ source: 'acme' }, () => range(1, 1e12)).pipe(take(1)))).toBe(1)
  })

  test('stays in it also when an async function returns it', async () => {
    const prisma = tenants.make()
    async function* rows() {
      yield await tenants.of(prisma)
    }
    const generator = await withRoute({ source: 'acme' }, async () => rows())
    const observable = await withRoute({ source: 'acme' }, async () => defer(() => tenants.of(prisma)))
    await withRoute({ source: 'bolt' }, async () => {
      expect([(await generator.next()).value, await firstValueFrom(observable)]).toEqual(['acme', 'acme'])
    })
  })

  test.each<[string, (response: any) => Promise<string>]>([
    ['text()', (response) => response.text()],
    ['a pipe', (response) => new Response(response.body.pipeThrough(new TransformStream())).text()],
    ['a loop', async (response) => Buffer.concat(await Readable.from(response.body).toArray()).toString()],
  ])("is the request's even as a streamed body that is read by %s", async (_, read) => {
    const prisma = tenants.make()
    async function* rows() {
      for (let index = 0; index < 3; index++) yield Buffer.from(`${await tenants.of(prisma)} `)
    }
    const handler = sessionHandler(prisma, () => new Response((ReadableStream as any).from(rows())), {
      key: () => 'bolt',
    })
    const response = await handler(new Request('http://app.example/'))
    expect(await withRoute({ source: 'acme' }, () => read(response))).toBe('bolt bolt bolt ')
  })
})

describe('a request that goes on from the callback of a shared pool', () => {
  let pool: Pool
  beforeEach(() => void (pool = new Pool({ connectionString: db.url(), max: 1, idleTimeoutMillis: 0 })))
  afterEach(() => pool.end())

  const authenticate = (_: unknown, __: unknown, next: () => void) => pool.query('SELECT 1', () => next())
  const key = (request: any) => request.headers.tenant
  const answer = (prisma: any) => async (_: unknown, response: any) =>
    void response.send(await tenants.of(prisma).catch((error) => error.code))
  const get = async (url: string, tenant?: string) => (await fetch(url, { headers: tenant ? { tenant } : {} })).text()

  test.each(['key', 'source'])('inherits no %s from the request that opened the connection', async (field) => {
    const prisma = tenants.make({ requireKey: true })
    const app = express()
    app.get('/open', sessionMiddleware(prisma), async (_, response) => {
      response.json(await withRoute({ [field]: 'acme' }, () => pool.query('SELECT 1')))
    })
    app.get('/keyed', authenticate, sessionMiddleware(prisma, { key }), answer(prisma))
    app.get('/plain', authenticate, sessionMiddleware(prisma), answer(prisma))
    const origin = await listen(app)
    await get(`${origin}/open`)
    expect(await times(20, () => get(`${origin}/keyed`))).toEqual(Array(20).fill('MISSING_KEY'))
    expect(await times(20, () => get(`${origin}/keyed`, 'bolt'))).toEqual(Array(20).fill('bolt'))
    expect(await get(`${origin}/plain`)).toBe('MISSING_KEY')
  })

  test('inherits nothing from one that never reached the middleware, or from a job', async () => {
    const prisma = tenants.make()
    const app = express()
    app.get('/open', async (_, response) => {
      response.json(await withRoute({ source: 'acme' }, () => pool.query('SELECT 1')))
    })
    const origin = await listen(app.use(authenticate, sessionMiddleware(prisma, { key }), answer(prisma)))
    await get(`${origin}/open`)
    expect(await get(origin, 'bolt')).toBe('bolt')

    ;(await pool.connect()).release(true)
    await withRoute({ source: 'acme' }, () => pool.query('SELECT 1'))
    expect(await get(origin, 'bolt')).toBe('bolt')
  })

  test('is refused, and not sent to the default source, when it has lost a route of its own there', async () => {
    const prisma = tenants.make()
    const own = (request: any, _: unknown, next: () => void) => withRoute({ source: request.headers.tenant }, next)
    const origin = await listen(express().use(own, authenticate, sessionMiddleware(prisma), answer(prisma)))
    expect([await get(origin, 'acme'), await get(origin, 'bolt'), await get(origin)]).toEqual([
      'acme',
      'MISSING_KEY',
      'default',
    ])
  })

  test("keeps its own route and the server's, but the key function has the last word", async () => {
    const prisma = tenants.make()
    const own = (request: any, _: unknown, next: () => void) => withRoute(request.query, next)
    const app = express().use(own, sessionMiddleware(prisma, { key }), (_, response) => response.json(currentRoute()))
    const origin = await withRoute({ role: 'primary' }, () => listen(app))
    expect(JSON.parse(await get(`${origin}?source=acme`))).toEqual({ source: 'acme', role: 'primary' })
    expect(JSON.parse(await get(`${origin}?key=acme`))).toEqual({ role: 'primary' })
    expect(JSON.parse(await get(origin, 'bolt'))).toEqual({ key: 'bolt', role: 'primary' })
  })
})

test('a Fetch request that is opened inside another starts from nothing, and takes none of its promises', async () => {
  const prisma = tenants.make()
  let row: any
  const inner = sessionHandler(prisma, () => {
    row = prisma.server.findFirstOrThrow()
    return Response.json(currentRoute())
  })
  const outer = sessionHandler(prisma, (request) =>
    withRoute({ source: 'acme' }, async () => {
      const route = await (await inner(new Request(request.url))).json()
      return Response.json([route, tenants.nameOf((await row).database)])
    }),
  )
  expect(await (await outer(new Request('http://app.example/'))).json()).toEqual([{}, 'default'])
})

test('listeners, createClient, loaders and probes see nothing of the scope that set them off', async () => {
  const seen: Record<string, unknown> = {}
  const look = (name: string) => void (seen[name] ??= currentRoute())
  const createClient = (url: string) => {
    look('createClient')
    const client = db.connect(url, queryLog().options)
    ;(client as any).$on('query', ({ query }: any) => query.includes('pg_is_in_recovery') && look('probe'))
    return client
  }
  let loads = 0
  const load = () => (loads++, look(`load ${Math.min(loads, 2)}`), tenants.source('acme'))
  const resolveSource = ({ key }: any) => (look('resolveSource'), key)
  const prisma = tenants.make({
    createClient,
    resolveSource,
    sources: {},
    catalog: { load, refreshMs: 10 },
    slowMs: 0.001,
  })
  for (const name of ['operation', 'slow', 'source']) prisma.$routing.on(name, () => look(name))

  await withRoute({ key: 'x', role: 'replica' }, () => prisma.user.create({ data: { email: email() } }))
  await eventually(async () => (await who(prisma.$key('x')), expect(loads).toBeGreaterThan(1)))
  const loader = { source: 'default', role: 'primary' }
  expect(seen).toEqual({
    ...Object.fromEntries(['createClient', 'probe', 'operation', 'slow', 'source'].map((name) => [name, NOTHING])),
    'load 1': loader,
    'load 2': loader,
    resolveSource: { key: 'x', role: 'replica' },
  })
})

test('currentRoute gives the scope, and inside an extension the view too', async () => {
  const seen: unknown[] = []
  const spy = { query: { $allOperations: ({ args, query }: any) => (seen.push(currentRoute()), query(args)) } }
  const plain = tenants.make().$extends(spy)
  const withMethods = plain.$extends({ client: { route: () => currentRoute() } })
  expect(currentRoute()).toStrictEqual(NOTHING)
  for (const prisma of [plain, withMethods]) {
    await withRoute({ key: 'acme', role: 'replica' }, async () => {
      await who(prisma)
      await who(prisma.$source('bolt').$primary())
      await prisma.$source('bolt').$transaction(who)
    })
    expect(seen.splice(0)).toEqual([
      { key: 'acme', role: 'replica' },
      { key: 'acme', role: 'primary', source: 'bolt' },
      { key: 'acme', role: 'replica', source: 'bolt' },
    ])
  }
  expect(withMethods.$source('bolt').route()).toEqual({ source: 'bolt' })
})
