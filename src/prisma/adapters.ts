// What we know of Prisma's driver adapters, and the pools and spare connections that we make with them.
import type { Row } from '../core/freshness/position-reader.js'
import type { DriverPool, Spare } from '../core/sources/connection.js'
import { mariadbPool, type MariadbPool } from '../dialects/mysql/mariadb-pool.js'
import { pgAddress, pgPool, type PgAddress, type PgPool } from '../dialects/postgres/pg-pool.js'

interface Adapter {
  readonly adapterName: string
  queryRaw(query: { sql: string; args: []; argTypes: [] }): Promise<{ columnNames: string[]; rows: unknown[][] }>
  underlyingDriver(): PgPool & MariadbPool & { once(event: 'connect', listener: () => void): unknown }
  dispose(): Promise<void>
}

export interface AdapterFactory {
  readonly adapterName: string
  /** adapter-pg: the options of its pool, also of one that it was given. */
  readonly config?: PgAddress & { readonly max?: number; readonly password?: unknown }
  readonly options?: { readonly schema?: string }
  readonly externalPool?: unknown
  connect(): Promise<Adapter>
}

const PG = '@prisma/adapter-pg'
const MARIADB = '@prisma/adapter-mariadb'
const ALWAYS_OWN_POOL: readonly unknown[] = ['@prisma/adapter-neon', '@prisma/adapter-mssql']
const PG_POOL_SIZE = 10

export function isPg(factory: AdapterFactory | undefined): factory is AdapterFactory {
  return factory?.adapterName === PG
}

export function poolSizeOf(factory: AdapterFactory | undefined): number | undefined {
  return factory?.adapterName === PG && factory.config ? (factory.config.max ?? PG_POOL_SIZE) : undefined
}

export function addressIn(factory: AdapterFactory | undefined): string | undefined {
  return factory?.adapterName === PG && factory.config ? pgAddress(factory.config) + factory.options?.schema : undefined
}

/**
 * Whether each `connect` makes a new pool. A pool that the user made may have listeners that set each connection up,
 * which a copy would lack, and the adapter may end it.
 */
export async function makesItsOwnPool(factory: AdapterFactory | undefined): Promise<boolean> {
  if (factory?.adapterName === PG) return !factory.externalPool
  if (factory?.adapterName !== MARIADB) return ALWAYS_OWN_POOL.includes(factory?.adapterName)
  // This adapter hides what it was given. With the user's pool, it gives that pool again or refuses to connect again.
  const adapters = await Promise.all([unfollowed(factory).connect(), unfollowed(factory).connect()]).catch(() => [])
  await Promise.all(adapters.map((adapter) => adapter.dispose()))
  return new Set(adapters.map((adapter) => adapter.underlyingDriver())).size === 2
}

/** For each adapter that we follow: its own `connect`, and the pools that this has given to Prisma. */
const followed = new WeakMap<AdapterFactory, { readonly connect: AdapterFactory['connect']; pools: DriverPool[] }>()

/**
 * Prisma keeps its pool to itself, so we see one only as the adapter makes it. The result gives that pool. It gives
 * nothing for a client that had started already, or while several clients share the adapter.
 */
export function followPool(factory: AdapterFactory | undefined): () => DriverPool | undefined {
  if (factory?.adapterName !== PG && factory?.adapterName !== MARIADB) return () => undefined
  const state = followed.get(factory) ?? { connect: factory.connect.bind(factory), pools: [] }
  const connect = async (): Promise<Adapter> => {
    const adapter = await state.connect()
    const pool = (factory.adapterName === PG ? pgPool : mariadbPool)(adapter.underlyingDriver())
    state.pools = [...state.pools.filter((it) => it.isOpen && it !== pool), pool]
    return adapter
  }
  if (!followed.has(factory)) Reflect.set(factory, 'connect', connect)
  followed.set(factory, state)
  return () => (state.pools.length === 1 && state.pools[0]!.isOpen ? state.pools[0] : undefined)
}

export interface PoolLoan {
  pool(): PgPool | Promise<PgPool>
  end(): Promise<void>
}

/** The pool of a client with adapter-pg, which `start` connects. If we cannot see that pool, the loan is of a second one. */
export async function lendPool(factory: AdapterFactory, start: () => Promise<void>): Promise<PoolLoan> {
  const find = followPool(factory)
  const seen = (): PgPool | undefined => (factory.externalPool ?? find()?.driver) as PgPool | undefined
  await start()
  const second = seen() ? undefined : await unfollowed(factory).connect()
  // This makes its connections survive an error that nobody listens for.
  pgPool(second?.underlyingDriver() ?? seen()!)
  return {
    pool: () => second?.underlyingDriver() ?? seen() ?? start().then(() => seen()!),
    end: async () => second?.dispose(),
  }
}

/** An adapter-pg with the options of this one, whose models are in `schema`, on an object that acts as a pool. */
export function adapterOnPool(factory: AdapterFactory, externalPool: object, schema: string): Promise<object> {
  const Factory = factory.constructor as new (config: object, options: object) => AdapterFactory
  return Object.assign(new Factory({}, { ...factory.options, schema }), { externalPool }).connect()
}

/** A stand-in for the adapter, whose pools are not taken for its client's. */
export function unfollowed(factory: AdapterFactory): AdapterFactory {
  const value = followed.get(factory)?.connect
  return value ? (Object.create(factory, { connect: { value, writable: true } }) as AdapterFactory) : factory
}

/** Makes adapters with this one's settings for other servers. Only adapter-pg shows all of its settings. */
export function adapterForUrl(factory: AdapterFactory): ((url: string) => AdapterFactory) | undefined {
  if (factory.adapterName !== PG || factory.externalPool) return undefined
  const Factory = factory.constructor as new (config: object, options: unknown) => AdapterFactory
  return (connectionString) => new Factory({ ...factory.config, connectionString }, factory.options)
}

/** Only for adapters of which we know that this leaves the application's pool alone. */
export async function spareConnection(
  factory: AdapterFactory | undefined,
  timeoutMs: number,
  size: number,
): Promise<Spare | undefined> {
  try {
    const adapter = await spareFactory(factory, timeoutMs, size)?.connect()
    return adapter && new SpareConnection(adapter)
  } catch {
    return undefined
  }
}

function spareFactory(factory: AdapterFactory | undefined, timeoutMs: number, max: number): AdapterFactory | undefined {
  if (factory?.adapterName === MARIADB) return unfollowed(factory)
  if (factory?.adapterName !== PG || !factory.config) return undefined
  // A pool hides the password among its options from a spread.
  const { config } = factory
  const limits = { max, min: 0, connectionTimeoutMillis: timeoutMs, query_timeout: timeoutMs, allowExitOnIdle: true }
  const Factory = factory.constructor as new (config: object) => AdapterFactory
  return new Factory({ ...config, password: config.password, ...limits })
}

class SpareConnection implements Spare {
  readonly #adapter: Adapter

  constructor(adapter: Adapter) {
    this.#adapter = adapter
  }

  onLogin(listener: () => void): void {
    if (this.#adapter.adapterName === PG) this.#adapter.underlyingDriver().once('connect', listener)
  }

  async queryRow(sql: string): Promise<Row> {
    const { columnNames, rows } = await this.#adapter.queryRaw({ sql, args: [], argTypes: [] })
    return Object.fromEntries(columnNames.map((name, index) => [name, rows[0]?.[index] as string | null]))
  }

  close(): Promise<void> {
    return this.#adapter.dispose()
  }
}
