// Which PostgreSQL schema a source may have. Its name often is the key that a request has brought.

/** PostgreSQL cuts a longer name, so that two tenants could share a schema. */
const MAX_BYTES = 63

/** A search path takes `$user` for the schema of the database user, even in quotes. */
const OF_THE_SYSTEM = /^(?:pg_|information_schema$|\$user$)/

/** Neither has a form in UTF-8 that PostgreSQL takes. */
const NUL_OR_LONE_SURROGATE = /[\0\p{Cs}]/u

/** Why no source can have this schema, if that is so. `taken` are those that belong to the default source. */
export function problemOfSchema(schema: string, taken: readonly string[]): string | undefined {
  if (schema === '') return 'has no value. Leave it out for a whole database'
  if (NUL_OR_LONE_SURROGATE.test(schema)) return 'is no name that PostgreSQL takes'
  if (Buffer.byteLength(schema) > MAX_BYTES) return `is longer than the ${MAX_BYTES} bytes that PostgreSQL keeps`
  if (OF_THE_SYSTEM.test(schema)) return 'names a schema of the system'
  return taken.includes(schema) ? `is ${schema}, which no tenant may have` : undefined
}

/** The value of `?schema=`, which Prisma's migrations follow and its driver adapters ignore. */
export function schemaInUrl(url: string | undefined): string | undefined {
  return new URLSearchParams(/\?[^#]*/.exec(url ?? '')?.[0]).get('schema') ?? undefined
}
