// A Nest application with every kind of context. nest.test.ts builds it against each version.
import 'reflect-metadata'
import { ApolloDriver } from '@nestjs/apollo'
import { Controller, Get, Inject, Injectable, Module, Post, Query as Search, Req, Res, UseGuards } from '@nestjs/common'
import { NestFactory } from '@nestjs/core'
import {
  Field,
  GraphQLModule,
  Mutation,
  ObjectType,
  Query,
  ResolveField,
  Resolver,
  Subscription,
} from '@nestjs/graphql'
import { ClientProxyFactory, MessagePattern, Transport } from '@nestjs/microservices'
import { ExpressAdapter } from '@nestjs/platform-express'
import { FastifyAdapter } from '@nestjs/platform-fastify'
import { WsAdapter } from '@nestjs/platform-ws'
import { Test } from '@nestjs/testing'
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets'
import { PrismaPg } from '@prisma/adapter-pg'
import { readWriteSplit } from 'prisma-extension-rw-split'
import { statusPage } from 'prisma-extension-rw-split/http'
import { ClientToken, RwSplitModule } from 'prisma-extension-rw-split/nestjs'
import { firstValueFrom } from 'rxjs'
import { PrismaClient } from '../../prisma/generated/client.js'
import { email, where, who } from '../support/ask.js'

const { env } = process
const createClient = (url: string) => new PrismaClient({ adapter: new PrismaPg({ connectionString: url }) })
const acme = { primary: env.ACME_URL!, replicas: env.ACME_REPLICA_URLS }
const createDatabase = () =>
  createClient(env.DATABASE_URL!).$extends(
    readWriteSplit({
      createClient,
      replicas: env.REPLICA_URLS,
      sources: { acme },
      consistency: 'eventual',
      ambient: true,
    }),
  )
const platform = () => (env.PLATFORM === 'fastify' ? new FastifyAdapter() : new ExpressAdapter())
const tcp = { transport: Transport.TCP, options: { host: '127.0.0.1', port: Number(env.RPC_PORT) } } as const

class Database extends ClientToken<ReturnType<typeof createDatabase>>() {}

@Injectable()
class Authenticate {
  canActivate(context: any) {
    const [first, second, graphql] = context.getArgs()
    const [holder, tenant] = {
      http: () => [first, first.headers.authorization],
      graphql: () => [graphql.req, (graphql.req.connectionParams ?? graphql.req.headers).authorization],
      ws: () => [first, second.tenant],
      rpc: () => [second, first.tenant],
    }[context.getType() as 'http']()
    holder.user = { tenant }
    return true
  }
}

@Injectable()
class Service {
  constructor(readonly db: Database) {}

  async read() {
    return `${await where(this.db)} on ${await who(this.db)}`
  }

  async write() {
    await this.db.user.create({ data: { email: email() } })
    return this.read()
  }
}

@Controller()
@UseGuards(Authenticate)
class Routes {
  constructor(@Inject(Service) private readonly service: Service) {}

  @Get('read')
  read() {
    return this.service.read()
  }

  @Post('write')
  write() {
    return this.service.write()
  }

  @Get('status')
  status(@Req() request: any, @Res() response: any) {
    statusPage(this.service.db, { authorize: () => true })(request, response)
  }

  @MessagePattern('work')
  work({ action }: { action: 'read' | 'write' }) {
    return this.service[action]()
  }

  @Get('rpc')
  async rpc(@Search() message: object) {
    const client = ClientProxyFactory.create(tcp)
    return firstValueFrom(client.send('work', message)).finally(() => client.close())
  }

  @Get('stub')
  async stub() {
    const stub = { server: { findFirstOrThrow: async () => ({ name: 'stub', database: 'stub' }) } }
    const module = await Test.createTestingModule({ imports: [database()], providers: [Service] })
      .overrideProvider(Database)
      .useValue(stub)
      .compile()
    const app = await module.createNestApplication(platform()).init()
    return app
      .get(Service)
      .read()
      .finally(() => app.close())
  }
}

@WebSocketGateway(Number(env.WS_PORT), { host: '127.0.0.1' })
@UseGuards(Authenticate)
class Gateway {
  constructor(private readonly service: Service) {}

  @SubscribeMessage('work')
  work(_: unknown, { action }: { action: 'read' | 'write' }) {
    return this.service[action]()
  }
}

@ObjectType()
class Report {
  @Field(() => String)
  root!: string
}

@Resolver(() => Report)
@UseGuards(Authenticate)
class Reports {
  constructor(private readonly service: Service) {}

  @Query(() => Report)
  async read() {
    return { root: await this.service.read() }
  }

  @Mutation(() => Report)
  async write() {
    return { root: await this.service.write() }
  }

  @Subscription(() => Report)
  async *watch() {
    yield { watch: await this.read() }
  }

  @ResolveField(() => String)
  field() {
    return this.service.read()
  }
}

const database = () =>
  RwSplitModule.forRootAsync({ provide: Database, useFactory: createDatabase, key: (it) => it.user?.tenant })

@Module({
  imports: [
    database(),
    GraphQLModule.forRoot({
      driver: ApolloDriver,
      autoSchemaFile: true,
      playground: false,
      subscriptions: { 'graphql-ws': true },
    }),
  ],
  controllers: [Routes],
  providers: [Service, Gateway, Reports],
})
class App {}

async function main() {
  const app = await NestFactory.create(App, platform(), { logger: ['error'] })
  app.useWebSocketAdapter(new WsAdapter(app)).connectMicroservice(tcp)
  await app.startAllMicroservices()
  await app.listen(env.PORT!, '127.0.0.1')
}

void main()
