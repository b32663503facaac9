import type { Routing } from '../core/api/routing.js'
import type { ReadOnlyTransaction, TransactionKey } from './transaction-type.js'

/** Any name can exist once there is a catalog, or when all sources are added at run time. */
export type SourceName<Name extends string, GivenOptions> = 'catalog' extends GivenOptions
  ? string
  : [Name] extends [never]
    ? string
    : Name | 'default'

/** Only a client that has every bound model fits, which is how a misspelt model name fails to compile. */
export type ClientWithModels<Model extends string> = string extends Model
  ? unknown
  : { readonly [Name in Uncapitalize<Model>]: unknown }

/** Prisma spells out every type but a function's, and a user's declaration file would then lose `TransactionKey`. */
export interface ReadOnlyArgs {
  (never: never): never
  client: Record<TransactionKey.name, () => ReadOnlyTransaction>
}

/** What `$extends` takes. Prisma wraps each member of `client` in a function to delay its evaluation. */
export type Extension<Source extends string, Model extends string> = (client: ClientWithModels<Model>) => {
  $extends: {
    extArgs: ReadOnlyArgs & {
      result: Record<never, never>
      model: Record<never, never>
      query: Record<never, never>
      client: {
        /** A view of this client on which every operation goes to the primary. */
        $primary: () => <Client>(this: Client) => Client
        /** A view that reads from the named replica, or from any. It accepts stale data and refuses writes. */
        $replica: () => <Client>(this: Client, name?: string) => Client
        /** A view of the named source. Literal names are checked; a `string` is checked when it is used. */
        $source: () => <Client, Name extends string>(
          this: Client,
          name: string extends Name ? Name : Name extends Source ? Name : Source,
        ) => Client
        /** A view of the database that a tenant's or a shard's key leads to. */
        $key: () => <Client>(this: Client, key: string | number | bigint) => Client
        $routing: () => Routing
      }
    }
  }
}

/**
 * A cast for code that is typed against `PrismaClient` or `Prisma.TransactionClient`, which no extended client fits.
 * As on every extended client, `$on` is missing at run time: call it on the client before extending it.
 */
export type Routed<Client> = { $transaction: ReadOnlyTransaction } & Client & {
    $primary(): Routed<Client>
    $replica(name?: string): Routed<Client>
    $source(name: string): Routed<Client>
    $key(key: string | number | bigint): Routed<Client>
    readonly $routing: Routing
  }
