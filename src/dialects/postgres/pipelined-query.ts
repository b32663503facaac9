// `pg` lets a query object write its own messages to the server, and hands it the answers. pg-cursor works that way too.
import type { PgClient } from './pg-pool.js'

/** The options of `client.query`. */
export interface Statement {
  readonly text: string
  readonly name?: string | undefined
  readonly values?: readonly unknown[]
}

type PgError = Error & { readonly code?: string }
type Callback = (error: PgError | null, result: unknown) => void

interface Wire {
  readonly stream: { cork?(): void; uncork?(): void }
  parse(message: { text: string }): void
  bind(message: object): void
  execute(message: object): void
}

interface Query {
  submit(wire: Wire): unknown
  handleRowDescription(message: unknown): void
  handleDataRow(message: unknown): void
  handleCommandComplete(message: unknown, wire: Wire): void
}

type QueryClass = new (statement: Statement, values: undefined, callback: Callback) => Query
type PipelinedClass = new (first: string, statement: Statement, callback: Callback) => Query & { isPastFirst: boolean }

/** By the class `Query` of each copy of `pg`. */
const classes = new WeakMap<QueryClass, PipelinedClass>()

/**
 * Sends the query `first` and then the statement, in one round trip and one transaction. It gives the statement's result.
 * If `first` fails, the statement is not run, and `explain` gives the error.
 */
export function queryAfter(
  client: PgClient,
  first: string,
  statement: Statement,
  explain: (error: PgError) => Error,
): Promise<unknown> {
  const { Query } = client.constructor as unknown as { Query: QueryClass }
  const Pipelined = classes.get(Query) ?? classes.set(Query, pipelined(Query)).get(Query)!
  return new Promise((resolve, reject) => {
    const query = new Pipelined(first, statement, (error, result) =>
      error ? reject(query.isPastFirst ? error : explain(error)) : resolve(result),
    )
    void client.query(query)
  })
}

function pipelined(Query: QueryClass): PipelinedClass {
  return class extends Query {
    isPastFirst = false
    /** Undefined for a statement without parameters, which `pg` sends as a script. */
    readonly #first: string | undefined

    /** A name is dropped, since `pg` would take the answer to `first` as proof that the statement has been prepared. */
    constructor(first: string, statement: Statement, callback: Callback) {
      const isScript = !statement.values?.length
      const text = isScript ? `${first};\n${statement.text}` : statement.text
      super({ ...statement, text, name: undefined }, undefined, callback)
      this.#first = isScript ? undefined : first
    }

    override submit(wire: Wire): unknown {
      if (this.#first === undefined) return super.submit(wire)
      wire.stream.cork?.()
      try {
        wire.parse({ text: this.#first })
        wire.bind({})
        wire.execute({})
        return super.submit(wire)
      } finally {
        wire.stream.uncork?.()
      }
    }

    override handleRowDescription(message: unknown): void {
      if (this.isPastFirst) super.handleRowDescription(message)
    }

    override handleDataRow(message: unknown): void {
      if (this.isPastFirst) super.handleDataRow(message)
    }

    override handleCommandComplete(message: unknown, wire: Wire): void {
      if (this.isPastFirst) super.handleCommandComplete(message, wire)
      this.isPastFirst = true
    }
  }
}
