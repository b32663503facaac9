import 'reflect-metadata'
import { ClsPluginTransactional, Transactional, TransactionHost } from '@nestjs-cls/transactional'
import { TransactionalAdapterPrisma } from '@nestjs-cls/transactional-adapter-prisma'
import { Body, Controller, Get, HttpCode, Injectable, Module, Param, Post, UseGuards } from '@nestjs/common'
import { NestFactory } from '@nestjs/core'
import { ClsModule } from 'nestjs-cls'
import { defer } from 'rxjs'
import { readWriteSplit, Route } from '../../src/index.js'
import { ClientToken, RwSplitModule } from '../../src/integrations/nestjs/index.js'
import { email, eventually, where, who } from '../support/ask.js'
import { useCluster } from '../support/cluster.js'
import { connect } from '../support/database.js'

const db = useCluster()
let tenant: string

const createClient = () =>
  connect(db.url()).$extends(
    readWriteSplit({
      ambient: true,
      consistency: 'eventual',
      replicas: db.standbys.map((standby) => db.url(standby)),
      sources: { acme: db.url(db.primary, tenant) },
      createClient: (url) => connect(url),
    }),
  )

class Database extends ClientToken<ReturnType<typeof createClient>>() {}

@Injectable()
class Authenticate {
  canActivate(context: any) {
    const request = context.switchToHttp().getRequest()
    request.user = request.headers.authorization === 'acme-key' ? { tenant: 'acme' } : undefined
    return true
  }
}

@Injectable()
@Route('acme')
class Reports {
  constructor(private readonly prisma: Database) {}

  database() {
    return where(this.prisma)
  }
}

@Injectable()
class Accounts {
  constructor(
    private readonly host: TransactionHost<TransactionalAdapterPrisma<any>>,
    private readonly prisma: Database,
  ) {}

  @Transactional()
  async open(email: string, fail: boolean) {
    await this.host.tx.user.create({ data: { email } })
    if (fail) throw new Error('roll back')
    return [await who(this.host.tx), await who(this.prisma)]
  }

  @Route('acme')
  @Transactional()
  database() {
    return where(this.host.tx)
  }

  outside() {
    return who(this.host.tx)
  }
}

@Controller('users')
@UseGuards(Authenticate)
class Users {
  constructor(
    private readonly prisma: Database,
    private readonly reports: Reports,
  ) {}

  @Post()
  async create(@Body('email') email: string) {
    await this.prisma.user.create({ data: { email } })
    return this.find(email)
  }

  @Get('database')
  database() {
    return where(this.prisma)
  }

  @Get('report')
  report() {
    return this.reports.database()
  }

  @Route({ role: 'primary' })
  @Get('above')
  @HttpCode(202)
  above() {
    return defer(() => who(this.prisma))
  }

  @Get('below')
  @Route({ role: 'primary' })
  below() {
    return who(this.prisma)
  }

  @Get(':email')
  async find(@Param('email') email: string) {
    return (await this.prisma.seenUser.findUnique({ where: { email } }))?.server ?? 'stale'
  }
}

@Route('acme')
@Controller('tenant')
class TenantController {
  constructor(private readonly prisma: Database) {}

  @Get(':suffix')
  async database(@Param('suffix') suffix: string) {
    return (await where(this.prisma)) + suffix
  }
}

@Module({ providers: [{ provide: 'FACTORY', useValue: createClient }], exports: ['FACTORY'] })
class ConfigModule {}

const key = (request: any) => request.user?.tenant
beforeAll(async () => void (tenant = await db.addDatabase('acme')))

describe.each([
  ['forRoot', () => RwSplitModule.forRoot({ provide: Database, client: createClient(), key })],
  [
    'forRootAsync',
    () =>
      RwSplitModule.forRootAsync({
        provide: Database,
        imports: [ConfigModule],
        inject: ['FACTORY'],
        useFactory: async (factory: typeof createClient) => factory(),
        key,
      }),
  ],
])('%s', (_, register) => {
  let app: Awaited<ReturnType<typeof NestFactory.create>>
  let origin: string
  const get = async (path: string, headers = {}) => (await fetch(origin + path, { headers })).text()

  beforeAll(async () => {
    const adapter = new TransactionalAdapterPrisma({ prismaInjectionToken: Database })
    @Module({
      imports: [register(), ClsModule.forRoot({ plugins: [new ClsPluginTransactional({ adapter })] })],
      controllers: [Users, TenantController],
      providers: [Reports, Accounts],
    })
    class App {}
    app = await NestFactory.create(App, { logger: false, abortOnError: false, forceCloseConnections: true })
    await app.setGlobalPrefix('api').listen(0, '127.0.0.1')
    origin = `${await app.getUrl()}/api`
  })

  test('each request is a session, and its token reaches the next', async () => {
    await db.pause()
    const address = email()
    const headers = { 'content-type': 'application/json' }
    const created = await fetch(`${origin}/users`, {
      method: 'POST',
      headers,
      body: JSON.stringify({ email: address }),
    })
    expect([created.status, await created.text()]).toEqual([201, 'primary'])
    const cookie = created.headers.get('set-cookie')!.split(';')[0]
    expect([await get(`/users/${address}`, { cookie }), await get(`/users/${address}`)]).toEqual(['primary', 'stale'])
  })

  test('the key comes from what a guard has established', async () => {
    expect(await get('/users/database', { authorization: 'acme-key' })).toBe(tenant)
    expect(await get('/users/database')).toBe(db.name)
  })

  test("@Route works on providers, controllers and handlers, on either side of Nest's decorators", async () => {
    const above = await fetch(`${origin}/users/above`)
    expect([above.status, await above.text(), await get('/users/below')]).toEqual([202, 'primary', 'primary'])
    expect([await get('/users/report'), await get('/tenant/!')]).toEqual([tenant, `${tenant}!`])
  })

  test('@nestjs-cls/transactional commits and rolls back on the primary of the source in force', async () => {
    const accounts = app.get(Accounts)
    const [kept, dropped] = [email(), email()]
    expect(await accounts.open(kept, false)).toEqual(['primary', 'primary'])
    await expect(accounts.open(dropped, true)).rejects.toThrow('roll back')
    expect(await db.sql(`SELECT email FROM "User" WHERE email IN ('${kept}', '${dropped}')`)).toEqual([{ email: kept }])
    expect(await accounts.database()).toBe(tenant)
    expect(await accounts.outside()).toMatch(/^standby/)
  })

  test('closing the application disconnects from every server', async () => {
    const sql = `SELECT 1 FROM pg_stat_activity WHERE backend_type = 'client backend' AND datname IN ('${db.name}', '${tenant}')`
    const open = async () => (await Promise.all([db.primary, ...db.standbys].map((it) => it.query(sql)))).flat().length
    expect(await open()).toBeGreaterThan(0)
    await app.close()
    await eventually(async () => expect(await open()).toBe(0), 5000)
  })
})

test('two modules whose keys differ are refused, and two that agree are not', async () => {
  const other = (request: any) => request.query.other
  @Module({
    imports: [
      RwSplitModule.forRoot({ provide: Database, client: createClient(), key }),
      RwSplitModule.forRoot({ provide: 'OTHER', client: createClient(), key: other, cookie: 'other', header: false }),
    ],
    controllers: [Users],
    providers: [Reports],
  })
  class App {}
  const app = await NestFactory.create(App, { logger: false, forceCloseConnections: true })
  const origin = await app.listen(0, '127.0.0.1').then(() => app.getUrl())
  const get = (query: string) => fetch(`${origin}/users/database${query}`, { headers: { authorization: 'acme-key' } })
  const [agreed, differing] = [await (await get('?other=acme')).text(), (await get('')).status]
  await app.close()
  expect([agreed, differing]).toEqual([tenant, 500])
})

test('the module works without an HTTP server', async () => {
  const context = await NestFactory.createApplicationContext(
    RwSplitModule.forRoot({ provide: Database, client: createClient() }),
    { logger: false },
  )
  expect(await who(context.get(Database))).toBe('standby-1')
  await context.close()
})

test('key is refused at start-up unless the client is ambient', async () => {
  const module = RwSplitModule.forRootAsync({ provide: Database, useFactory: () => db.split(), key })
  await expect(NestFactory.createApplicationContext(module, { logger: false, abortOnError: false })).rejects.toThrow(
    'key needs ambient: true',
  )
})

test('mistakes are named', () => {
  expect(() => RwSplitModule.forRoot({ client: createClient() } as any)).toThrow('Option provide is missing')
  expect(() => RwSplitModule.forRoot({ provide: Database, client: db.client() as any })).toThrow('has no $routing')
  expect(() => new Database()).toThrow('Database is only a token')
})
