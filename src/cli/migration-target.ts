// Where Prisma must be sent, so that it migrates what a source's client uses.
import { schemaInUrl } from '../core/options/schemas.js'
import { DEFAULT_SOURCE } from '../core/sources/config.js'
import type { Source } from '../core/sources/source.js'
import { Unreadable } from './fleet.js'

export interface Target {
  /** Undefined for a default source whose URL cannot be seen, which Prisma's own configuration then names. */
  readonly url: string | undefined
  /** Set for a tenant that has a PostgreSQL schema of its own. */
  readonly schema: string | undefined
  /** For such a tenant: those that its database has. */
  readonly extensions?: readonly unknown[]
}

/** `configuredUrl` is the one that Prisma takes by itself. */
export async function targetOf(source: Source, configuredUrl: string | undefined): Promise<Target> {
  const isDefault = source.name === DEFAULT_SOURCE
  const [url, schema] = [urlOf(source), migratedSchemaOf(source)]
  if (source.config.readOnly) throw new Unreadable('It is a readOnly source, so it is not migrated.')
  if (url === undefined && !isDefault)
    throw new Unreadable('Its client does not show its URL, which Prisma needs. Make that client from a URL.')
  if (schema === undefined) return { url: url?.replace(/^mariadb:/, 'mysql:'), schema }
  // Prisma puts the name between quotes as it is.
  if (/["\\\p{Cc}]/u.test(schema))
    throw new Unreadable('Prisma cannot migrate a schema whose name has a quote, a backslash or a control character.')
  if (url === undefined && (schemaInUrl(configuredUrl) ?? 'public') !== schema)
    throw new Unreadable(
      "Prisma's URL names another schema than this client uses. Give it the client's, with ?schema=.",
    )
  const isTenant = !isDefault && source.schema !== undefined && schema !== 'public'
  if (!isTenant) return { url: url && withSchema(url, schema), schema: undefined }
  const rows = await source.cluster.primary.connection.queryRows('SELECT extname::text AS name FROM pg_extension')
  return { url: withSchema(url!, schema), schema, extensions: rows.map(({ name }) => name) }
}

/** The PostgreSQL schema in which Prisma keeps its record of the source's migrations. */
export function migratedSchemaOf(source: Source): string | undefined {
  if (source.cluster.primary.connection.provider !== 'postgresql') return undefined
  return source.schema ?? schemaInUrl(urlOf(source)) ?? 'public'
}

/** `createClient` may have changed the stored URL, as when it decrypts a password. */
function urlOf({ cluster: { primary } }: Source): string | undefined {
  return primary.connection.connectionString ?? primary.url
}

function withSchema(url: string, schema: string): string {
  if ((schemaInUrl(url) ?? 'public') === schema) return url
  const [address, ...parameters] = url.split(/\?(.*)/s).flatMap((part, index) => (index === 0 ? part : part.split('&')))
  const others = parameters.filter((it) => it !== '' && !it.startsWith('schema='))
  return `${address}?${[...others, `schema=${encodeURIComponent(schema)}`].join('&')}`
}
