import { Pool } from 'pg'
import { MAX_CLIENTS, type ClientKit } from '../core/options/endpoints.js'
import { invalid } from '../core/shared/fields.js'
import type { ConnectionSetUp } from './connection-set-up.js'
import { PoolConnection } from './pool-connection.js'
import { RoutedPool } from './routed-pool.js'

/** As in the pool that Prisma 8 makes from a URL. */
const POOL_DEFAULTS = { connectionTimeoutMillis: 20_000, idleTimeoutMillis: 30_000 }

/** Tells the option parser that a server's client is a `pg.Pool`. */
export function poolKit(setUp: ConnectionSetUp): ClientKit {
  return {
    noun: 'pg.Pool',
    example: 'new Pool(…)',
    models: undefined,
    hasSchemaAttributes: true,
    maxClients: MAX_CLIENTS,
    // The application may have its own copy of pg.
    isClient: (value) => typeof value === 'object' && value !== null && 'idleCount' in value && 'connect' in value,
    connectionTo(pool, path, source, reopen) {
      if (pool instanceof RoutedPool) throw invalid(path, 'gives a pool that is already routed. Give a plain pg.Pool')
      return new PoolConnection(pool as Pool, source, setUp, reopen)
    },
    defaultFactory(url, path) {
      if (!/^postgres(?:ql)?:\/\//i.test(url)) throw invalid(path, 'must be a URL that starts with postgresql://')
      return () => new Pool({ ...POOL_DEFAULTS, connectionString: url })
    },
  }
}
