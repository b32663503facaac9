// Lets the schemas of one database share a pool. Each statement travels with a setting of `search_path` that ends with
// its transaction. So no connection belongs to a tenant, and a pooler in transaction mode changes nothing.
import { ConfigurationError, NoSchemaError, RoutingError } from '../../core/shared/errors.js'
import { quote } from '../../core/shared/quote.js'
import { ExtensionSchemas } from './extension-schemas.js'
import type { PgClient, PgPool } from './pg-pool.js'
import { queryAfter, type Statement } from './pipelined-query.js'
import { isCall, leavesSchema } from './schema-sql.js'
import { identifier, literal } from './quoting.js'

/** These name no table, and some must be the first statement of their transaction, or work in one that has failed. */
const TRANSACTION_CONTROL = /^\s*(?:begin|commit|rollback|savepoint|release|set\s+transaction)\b[^;]*(?:;\s*)?$/i

const NO_SUCH_SCHEMA = '3F000'

export interface SchemaPoolContext {
  /** What the SQL of models has in the place of the schema's name. */
  readonly placeholder: string
  /** Those of the models. */
  readonly tables: readonly string[]
  pool(): PgPool | Promise<PgPool>
  /** That of the statement which is being sent. It is null for a statement of our own. */
  currentSchema(): string | null
}

/** What adapter-pg takes for a `pg.Pool`. */
export class SchemaPool {
  readonly #context: SchemaPoolContext
  readonly #extensions: ExtensionSchemas

  constructor(context: SchemaPoolContext) {
    this.#context = context
    this.#extensions = new ExtensionSchemas(context.tables)
  }

  async query(statement: Statement): Promise<unknown> {
    const client = await (await this.#context.pool()).connect()
    // As `pg.Pool` does, we drop a connection after its statement has failed. A refusal of ours has left it clean.
    let isBroken = false
    // On some versions, only an explicit transaction keeps a procedure from committing, and so from losing the path.
    const needsTransaction = isCall(statement.text)
    try {
      if (needsTransaction) await client.query({ text: 'BEGIN' })
      const result = await this.#send(client, statement)
      if (needsTransaction) await client.query({ text: 'COMMIT' })
      return result
    } catch (error) {
      isBroken = needsTransaction || !(error instanceof RoutingError || error instanceof ConfigurationError)
      throw error
    } finally {
      client.release(isBroken)
    }
  }

  async connect(): Promise<object> {
    const client = await (await this.#context.pool()).connect()
    return {
      query: (statement: Statement) => this.#send(client, statement),
      release: (error?: unknown) => client.release(Boolean(error)),
      on: client.on.bind(client),
      removeListener: client.removeListener.bind(client),
    }
  }

  /** The pool's own adapter listens for its errors. */
  on(): void {}

  async #send(client: PgClient, statement: Statement): Promise<unknown> {
    const schema = TRANSACTION_CONTROL.test(statement.text) ? null : this.#context.currentSchema()
    if (schema === null) return client.query(statement)
    const parts = statement.text.split(identifier(this.#context.placeholder))
    const isRawSql = parts.length === 1
    if (isRawSql && leavesSchema(statement.text)) throw leavingSql()
    const others = await this.#extensions.pathAfter(schema, isRawSql, client)

    // The cast fails for a schema that does not exist, which the path would pass over.
    const rest = others.map((name) => `,${identifier(name)}`).join('')
    const path = `${literal(identifier(schema))}::pg_catalog.regnamespace::text || ${literal(rest)}`
    const setPath = `SELECT pg_catalog.set_config('search_path', ${path}, true)`
    return queryAfter(client, setPath, { ...statement, text: parts.join(identifier(schema)) }, (error) =>
      error.code === NO_SUCH_SCHEMA ? missingSchema(schema) : error,
    )
  }
}

function leavingSql(): RoutingError {
  return new RoutingError(
    'INVALID_ROUTE',
    "This SQL would leave its source's schema, since it sets search_path, or goes on after the end of a transaction. " +
      'Remove that setting, or send each transaction by itself.',
  )
}

function missingSchema(schema: string): NoSchemaError {
  return new NoSchemaError(`There is no schema ${quote(schema)}. Check the name, or run rw-split migrate deploy.`)
}
