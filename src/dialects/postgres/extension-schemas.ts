// A tenant's search path has the schemas that hold extensions, since without them `citext` would compare with case. Whatever
// else is in those schemas is then found by a tenant that lacks it.
import { ConfigurationError, NoSchemaError } from '../../core/shared/errors.js'
import { quote } from '../../core/shared/quote.js'
import { now } from '../../core/shared/time.js'
import type { PgClient } from './pg-pool.js'

/** How long we go without asking again. */
const KEEP_MS = 5000

const OWN_TABLES = `SELECT c.relname FROM pg_catalog.pg_class c WHERE c.relnamespace = n.oid AND c.relkind IN ('r', 'p', 'v', 'm', 'f')
  AND NOT EXISTS (SELECT FROM pg_catalog.pg_depend WHERE classid = c.tableoid AND objid = c.oid AND deptype = 'e')`

const SCHEMAS = `SELECT nspname AS name, EXISTS (${OWN_TABLES} AND c.relname = ANY($1::name[])) AS "hasModels"
  FROM pg_catalog.pg_namespace n WHERE oid IN (SELECT extnamespace FROM pg_catalog.pg_extension) AND nspname <> 'pg_catalog'
  ORDER BY nspname`

/** A table of the schemas `$2` that the schema `$1` lacks, and that one of its functions or triggers names. */
const BORROWED_TABLE = String.raw`SELECT relname FROM pg_catalog.pg_namespace n, LATERAL (${OWN_TABLES}) AS own
  WHERE nspname = ANY($2::name[]) AND to_regclass(format('%I.%I', $1::text, relname)) IS NULL AND EXISTS (
    SELECT FROM pg_catalog.pg_proc p WHERE prosrc ~* ('(^|[^.\w"])"?' || regexp_replace(relname, '\W', '.', 'g') || '\M')
      AND (pronamespace = to_regnamespace(quote_ident($1)) OR p.oid IN (
        SELECT tgfoid FROM pg_catalog.pg_trigger JOIN pg_catalog.pg_class t ON t.oid = tgrelid
        WHERE t.relnamespace = to_regnamespace(quote_ident($1))))
  ) LIMIT 1`

interface ExtensionSchema {
  readonly name: string
  readonly hasModels: boolean
}

export class ExtensionSchemas {
  readonly #tables: readonly string[]
  #schemas: readonly ExtensionSchema[] = []
  #askedAt = -Infinity
  /** The tenants' schemas that have been seen to borrow no table since then. */
  readonly #whole = new Set<string>()

  /** `tables` are those of the models. */
  constructor(tables: readonly string[]) {
    this.#tables = tables
  }

  /**
   * The schemas that follow `schema` on its path. It refuses a statement that could reach another's tables in them. It asks on the
   * caller's connection, since a transaction may hold the pool's last one.
   */
  async pathAfter(schema: string, isRawSql: boolean, client: PgClient): Promise<string[]> {
    if (now() - this.#askedAt > KEEP_MS) {
      const askedAt = now()
      this.#schemas = (await client.query({ text: SCHEMAS, values: [this.#tables] }))
        .rows as unknown as ExtensionSchema[]
      this.#askedAt = askedAt
      this.#whole.clear()
    }
    if (this.#schemas.some(({ name, hasModels }) => name === schema && !hasModels))
      throw new NoSchemaError(`The schema ${quote(schema)} holds an extension and no model, so it is no tenant's.`)

    const others = this.#schemas.filter(({ name }) => name !== schema)
    const exposed = others.filter(({ hasModels }) => hasModels).map(({ name }) => name)
    if (exposed.length > 0 && isRawSql) throw wouldReach('Raw SQL could reach the tables', exposed[0]!)
    if (exposed.length > 0 && !this.#whole.has(schema)) {
      const [borrowed] = (await client.query({ text: BORROWED_TABLE, values: [schema, exposed] })).rows
      if (borrowed)
        throw wouldReach(`A function of ${quote(schema)} would use the table ${quote(borrowed.relname!)}`, exposed[0]!)
      this.#whole.add(schema)
    }
    return others.map(({ name }) => name)
  }
}

function wouldReach(what: string, schema: string): ConfigurationError {
  return new ConfigurationError(
    'INVALID_OPTION',
    `${what} in ${quote(schema)}, which is on each tenant's search path because it holds an extension. Move the extensions ` +
      "out of it, as in CREATE SCHEMA extensions; ALTER EXTENSION citext SET SCHEMA extensions. Then add that schema to the database's search_path.",
  )
}
