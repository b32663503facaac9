import { fingerprint } from '../freshness/position.js'
import type { RouteReason } from '../shared/events.js'
import { now } from '../shared/time.js'
import type { Cluster } from './cluster.js'
import type { Origin, SourceConfig } from './config.js'
import type { Connection } from './connection.js'
import type { Server } from './server.js'
import { Work } from './work.js'

/** What a name leads to: a database, or one schema of a database, on a cluster. */
export class Source {
  readonly name: string
  /** Its name in sessions and tokens. The default source and all schemas on its cluster have the same. */
  readonly id: string
  /** Its name among a session's stickings, where that of another routed client must differ. */
  readonly stickingKey: string
  readonly config: SourceConfig
  readonly cluster: Cluster
  readonly fromCatalog: boolean
  /** If it came at run time, its rows may have been copied from another database until then. */
  readonly arrivedAt: number
  readonly readsByReason: Partial<Record<RouteReason, number>> = {}
  /** Operations and transactions that have been given this source and have not ended. */
  readonly work = new Work()

  #inSchema: WeakMap<Connection, Connection> | undefined

  /** `clientId` tells the sources of two routed clients apart. */
  constructor(config: SourceConfig, cluster: Cluster, origin: Origin, clientId: number) {
    this.name = config.name
    this.id = fingerprint(cluster.origin === 'default' ? cluster.name : config.name)
    this.stickingKey = `${clientId}/${this.id}`
    this.config = config
    this.cluster = cluster
    this.fromCatalog = origin === 'catalog'
    this.arrivedAt = origin === 'catalog' || origin === 'set' ? now() : -Infinity
  }

  /** The PostgreSQL schema of its models, if it or its client names one. */
  get schema(): string | undefined {
    return this.config.schema ?? this.cluster.primary.connection.schema
  }

  /** The client through which this source's work reaches one of the cluster's servers. */
  connectionTo({ connection }: Server): Connection {
    const { schema } = this.config
    if (schema === undefined) return connection
    const known = (this.#inSchema ??= new WeakMap())
    return known.get(connection) ?? known.set(connection, connection.inSchema!(schema)).get(connection)!
  }
}
