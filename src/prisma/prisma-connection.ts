import type { HeartbeatSql } from '../core/freshness/heartbeat.js'
import type { PositionReader, Row } from '../core/freshness/position-reader.js'
import { ignore } from '../core/shared/awaitable.js'
import { within } from '../core/shared/time.js'
import type { Connection, Diagnosis, DriverPool, Spare } from '../core/sources/connection.js'
import { Work } from '../core/sources/work.js'
import type { Dialect } from '../dialects/dialect.js'
import { dialectOf } from '../dialects/index.js'
import { diagnose } from './diagnose.js'
import { adapterOf, bare, providerOf, withNewEngine, type Client } from './internals.js'
import { RequestSender } from './request-sender.js'
import { SchemaClients } from './schema-clients.js'
import { addressIn, followPool, makesItsOwnPool, poolSizeOf, spareConnection } from './adapters.js'

const COMMIT_WAIT_MS = 2000

type OfSchema = Pick<PrismaConnection, 'schema' | 'identity' | 'endingLeases'>

export class PrismaConnection implements Connection {
  readonly client: Client
  /** Statements of our own go through this. */
  readonly identity: Client
  readonly address: string | undefined
  readonly provider: string
  readonly schema: string | undefined
  readonly dialect: Dialect
  readonly reader: PositionReader
  readonly heartbeat: HeartbeatSql | undefined
  readonly poolSize: number | undefined
  readonly sender: RequestSender
  /** The commits of checked reads, for which no caller waits. */
  readonly endingLeases: Work
  readonly #home: Client
  readonly #findPool: () => DriverPool | undefined
  #schemas: SchemaClients | undefined

  /** `home` is the bare client that is being extended. */
  constructor(client: Client, home: Client, ofSchema?: OfSchema) {
    this.client = client
    this.identity = ofSchema?.identity ?? bare(client)
    this.address = addressIn(adapterOf(client))
    this.provider = providerOf(client)
    this.dialect = dialectOf(this.provider)
    this.reader = this.dialect.reader
    this.schema = ofSchema?.schema ?? adapterOf(client)?.options?.schema
    this.heartbeat = this.dialect.heartbeatSql?.(this.schema)
    this.poolSize = poolSizeOf(adapterOf(client))
    this.sender = new RequestSender(home, client, ofSchema !== undefined)
    this.endingLeases = ofSchema?.endingLeases ?? new Work()
    this.#home = home
    this.#findPool = followPool(adapterOf(client))
  }

  get driverPool(): DriverPool | undefined {
    return this.#findPool()
  }

  get connectionString(): string | undefined {
    return adapterOf(this.client)?.config?.connectionString
  }

  get hasReadOnly(): boolean {
    return this.dialect.readOnlySql !== undefined
  }

  get isBatching(): boolean {
    return this.sender.isBatching || this.#schemas?.isBatching === true
  }

  async queryRows(sql: string): Promise<Row[]> {
    return (await this.identity.$queryRawUnsafe(sql)) as Row[]
  }

  async queryRow(sql: string): Promise<Row> {
    return (await this.queryRows(sql))[0] ?? {}
  }

  async ready(): Promise<void> {
    await this.identity.$connect()
  }

  spare(timeoutMs: number, size = 1): Promise<Spare | undefined> {
    return spareConnection(adapterOf(this.client), timeoutMs, size)
  }

  async withNewPool(): Promise<Connection | undefined> {
    if (!(await makesItsOwnPool(adapterOf(this.client)))) return undefined
    return new PrismaConnection(withNewEngine(this.client), this.#home)
  }

  inSchema(schema: string): Connection {
    const schemas = (this.#schemas ??= new SchemaClients(this.client))
    const ofSchema = { schema, identity: bare(schemas.clientFor(null)), endingLeases: this.endingLeases }
    return new PrismaConnection(schemas.clientFor(schema), this.#home, ofSchema)
  }

  async trySchema(): Promise<unknown> {
    return bare(this.client).$queryRawUnsafe('SELECT 1')
  }

  diagnose(error: unknown): Diagnosis {
    return diagnose(error, this.dialect)
  }

  async connect(): Promise<void> {
    await this.client.$connect()
  }

  async disconnect(): Promise<void> {
    // Prisma 6 never ends its pool if it is disconnected during a commit.
    if (this.endingLeases.count > 0) await within(COMMIT_WAIT_MS, this.endingLeases.drained(), true)
    if (this.#schemas) await this.#schemas.disconnect().catch(ignore)
    await this.client.$disconnect()
  }
}
