import type { Pool } from 'pg'
import type { Routing as CoreRouting } from '../core/api/routing.js'
import type { RegisteredSource, RouteKey } from '../core/context/route.js'
import type { SourceRequest, SourceResolver } from '../core/execute/source-request.js'
import type * as core from '../core/options/types.js'

type PoolOrUrl = Pool | string

type ReplicaOptions =
  | PoolOrUrl
  | (({ readonly client: PoolOrUrl } | { readonly url: string }) &
      Omit<Extract<core.ReplicaOptions, { url: string }>, 'url'>)

interface Servers {
  readonly primary: PoolOrUrl
  /** A list, or one string of URLs separated by commas. */
  readonly replicas?: readonly ReplicaOptions[] | string | undefined
  /** Makes a new pool from a URL, with your pool options and TLS settings. `target` is `'primary'` or a replica's name. */
  readonly createClient?: ((url: string, context: { source: string; target: string }) => Pool) | undefined
}

type Source = PoolOrUrl | (Servers & Omit<core.SourceOptions, keyof Servers | 'models'>)
type CatalogEntry = Source | null | undefined

export interface ReadWriteSplitOptions
  extends Servers, Omit<core.ReadWriteSplitOptions, keyof Servers | 'sources' | 'catalog' | 'resolveSource'> {
  /** More databases, by name. `primary` and `replicas` are the source `'default'`. */
  readonly sources?: Readonly<Record<string, Source>> | undefined
  readonly catalog?:
    | (Omit<core.CatalogOptions, 'load'> & {
        readonly load: (name: string) => CatalogEntry | PromiseLike<CatalogEntry>
      })
    | undefined
  /** Maps a key or a model to a source's name. Without it, a key is taken as the name. */
  readonly resolveSource?: ((request: Omit<SourceRequest, 'args'>) => ReturnType<SourceResolver>) | undefined
}

/** A client, or a view of it. Each view has all the client's members, and is cheap enough to make for each request. */
export type Routed<Client> = Client & {
  /** A view on which every statement goes to the primary. */
  $primary(): Routed<Client>
  /** A view that reads from the named replica, or from any. It accepts stale data and refuses writes. */
  $replica(name?: string): Routed<Client>
  /** A view of the named source. */
  $source(name: RegisteredSource): Routed<Client>
  /** A view of the database that a tenant's or a shard's key leads to. */
  $key(key: RouteKey): Routed<Client>
  readonly $routing: Split['routing'] & CoreRouting
}

export interface Split {
  /** For the option `pg` of `postgres()`. It runs no queries of your own. `end()` closes the pools of all servers. */
  readonly pool: Pool
  /** For the option `middleware` of `postgres()`. */
  readonly middleware: { readonly name: string; readonly familyId: 'sql' }
  /** Gives a client that has this pool and this middleware the methods that make views. */
  extend<Client extends { readonly orm: unknown; runtime(): unknown }>(db: Client): Routed<Client>
  readonly routing: Omit<CoreRouting, 'setSource' | 'addReplica'> & {
    /** Adds or replaces a source after a connection test. Resolves when the old one has finished its work. */
    setSource(name: string, options: Source): Promise<void>
    /** Adds a replica after a connection test. */
    addReplica(replica: ReplicaOptions, source?: string): Promise<void>
  }
  /** The same object as `routing`, under the name by which the other entries find it. */
  readonly $routing: CoreRouting
}
