import type { SourceResolver } from '../execute/source-request.js'
import type { Strategy } from '../health/balancer.js'

/** Any Prisma client, extended or not. */
export interface ClientLike {
  $connect(): Promise<void>
  $disconnect(): Promise<void>
}

/** A URL needs `createClient`. */
export type ClientOrUrl = ClientLike | string

export type ReplicaOptions =
  | ClientOrUrl
  | (({ readonly client: ClientOrUrl } | { readonly url: string }) & {
      /** Default: `replica-1`, `replica-2`… by position. */
      readonly name?: string | undefined
      /** This replica's share of reads, relative to the others. With 0, only `$replica(name)` reaches it. Default: 1. */
      readonly weight?: number | string | undefined
      /** Whether this replica's URL leads to several servers. Default: the source's `balanced`. */
      readonly balanced?: boolean | string | undefined
    })

/**
 * At the top level these are the default source's settings, and the defaults of every other source. Numbers and booleans
 * may be text, as the environment gives them.
 */
export interface SourceSettings {
  /** Makes a client from a URL. `target` is `'primary'` or a replica's name. */
  readonly createClient?: ((url: string, context: { source: string; target: string }) => ClientLike) | undefined
  /** How the next replica is chosen. Default: `'round-robin'`. */
  readonly strategy?: Strategy | undefined
  /** With `'primary'`, reads use replicas only where a view or a scope asks for them. Default: `'replica'`. */
  readonly defaultRead?: 'replica' | 'primary' | undefined
  /**
   * Where `$queryRaw` and TypedSQL go. On a replica, a function that catches its own errors writes nothing and seems to
   * succeed, so call such functions through `$primary()`. Default: `'primary'`.
   */
  readonly rawReads?: 'primary' | 'replica' | undefined
  /** What happens to a read when no replica is in the rotation. Default: `'primary'`. */
  readonly fallback?: 'primary' | 'error' | undefined
  /**
   * With `'strong'`, a read sees every write that was acknowledged, to any client, before the read began. With
   * `'eventual'`, it sees only the writes of its session. `'read-your-writes'` makes the whole client one session.
   * Default: `'strong'`.
   */
  readonly consistency?: 'strong' | 'eventual' | 'read-your-writes' | undefined
  /**
   * How it is known that a replica has a write. `'heartbeat'` needs the table `rw_split_heartbeats`, and is for servers
   * that give no replication position. `'window'` relies on `windowMs` alone. Default: `'auto'`.
   */
  readonly freshness?: 'auto' | 'heartbeat' | 'window' | undefined
  /**
   * Whether each replica's URL leads to several servers, as a reader endpoint does. `false` vouches that it leads to
   * one, which spares reads a check behind a pooler. Default: this is found out.
   */
  readonly balanced?: boolean | string | undefined
  /** With `freshness: 'window'`: how long after a write a session avoids the replicas. Default: 5000. */
  readonly windowMs?: number | string | undefined
  /** When the primary fails and one of its replicas is promoted, that one becomes the primary. Default: false. */
  readonly followPrimary?: boolean | string | undefined
  /** Replicas that are further behind leave the rotation. `Infinity` turns this off. Default: 10000. */
  readonly maxLagMs?: number | string | undefined
  /** How long a read waits for a replica to catch up, before it uses the primary. Default: 25 if it is strong, else 0. */
  readonly waitForReplicaMs?: number | string | undefined
  /** A read that a replica has not answered in this time is sent elsewhere. Default: no limit. */
  readonly readTimeoutMs?: number | string | undefined
}

interface Replicated extends SourceSettings {
  /** A list, or one string of URLs separated by commas, such as an environment variable that may be unset. */
  readonly replicas?: readonly ReplicaOptions[] | string | undefined
}

export interface SourceOptions<Model extends string = string> extends Replicated {
  readonly primary: ClientOrUrl
  /** Models that always go to this source. */
  readonly models?: readonly Model[] | undefined
  /** Refuses model writes and `$executeRaw`. */
  readonly readOnly?: boolean | string | undefined
}

export interface SchemaOptions<Model extends string = string> extends Omit<SourceOptions<Model>, 'primary'> {
  /** The PostgreSQL schema that its models, its raw SQL and its triggers use. It needs `@prisma/adapter-pg`. */
  readonly schema: string
  /** Without it, the source lives on the default source's servers and pools, and has their options. */
  readonly primary?: ClientOrUrl | null
}

export type CatalogEntry =
  Omit<SourceOptions, 'models'> | Omit<SchemaOptions, 'models'> | ClientOrUrl | null | undefined

export interface CatalogOptions {
  /** Called for a name that is not in `sources`. Returns nothing if there is no such source. */
  readonly load: (name: string) => CatalogEntry | PromiseLike<CatalogEntry>
  /** Names every source that `load` knows, for `/fleet` and the `rw-split` command. */
  readonly list?: (() => readonly string[] | PromiseLike<readonly string[]>) | undefined
  /** The age at which an entry must be loaded again before it is used. `Infinity` turns this off. Default: 5000. */
  readonly refreshMs?: number | string | undefined
}

export interface ReadWriteSplitOptions<Name extends string = string, Model extends string = string> extends Replicated {
  /** More databases, by name. The client that is being extended is the source `'default'`. */
  readonly sources?: Readonly<Record<Name, SourceOptions<Model> | SchemaOptions<Model> | ClientOrUrl>> | undefined
  /** Maps a key or arguments to a source's name. Without it, a key is taken as the name. */
  readonly resolveSource?: SourceResolver | undefined
  /** Refuses operations for which nothing chose a source. Default: true with a catalog. */
  readonly requireKey?: boolean | string | undefined
  /**
   * Lets `withRoute`, `@Route` and a framework's `key` choose the database. A queue that tenants share can then run a
   * job in another tenant's database. Default: false.
   */
  readonly ambient?: boolean | string | undefined
  /** With `'default'`, an unknown name uses the default source and emits a `source` event. Default: `'error'`. */
  readonly unknownSource?: 'error' | 'default' | undefined
  readonly catalog?: CatalogOptions | undefined
  /** Above this many clients made from URLs or by the catalog, idle sources are closed. Default: 100, or fewer for a large schema. */
  readonly maxClients?: number | string | undefined
  /** The threshold of the `slow` event. Default: 1000. */
  readonly slowMs?: number | string | undefined
}
