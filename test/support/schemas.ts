import { makeTypedQueryFactory } from '@prisma/client/runtime/client'
import { escapeIdentifier, escapeLiteral } from 'pg'
import { email } from './ask.js'
import { MIGRATION } from './database.js'

const AUDIT = `CREATE TABLE audit (email text);
  CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO audit VALUES (NEW.email); RETURN NEW; END';
  CREATE TRIGGER audit AFTER INSERT ON "User" FOR EACH ROW EXECUTE FUNCTION audit();`

/** The view `Server` gives the schema that it is in, and says so if the search path starts at another. */
export const serverView = (name: string) => `CREATE OR REPLACE VIEW ${escapeIdentifier(name)}."Server" AS
  SELECT id, current_setting('cluster_name') AS name, CASE current_schema() WHEN ${escapeLiteral(name)}
    THEN current_schema()::text ELSE 'wrong path' END COLLATE "C" AS database FROM generate_series(1, 100) AS id;`

/** SQL for the test schema in a PostgreSQL schema, with a trigger that names no schema. */
export const schemaSql = (name: string) => `CREATE SCHEMA IF NOT EXISTS ${escapeIdentifier(name)};
  SET search_path = ${escapeIdentifier(name)};
  ${name === 'public' ? '' : MIGRATION} ${AUDIT} ${serverView(name)} RESET search_path;`

export const BY_NAME = { catalog: { load: (name: string) => ({ schema: name }) } }

const INSERT = 'INSERT INTO "User" (email) VALUES ($1) RETURNING email'
const create = (client: any, address: string) => client.user.create({ data: { email: address } })

/** Each adds a user. */
export const WRITES: Record<string, (client: any, address: string) => Promise<unknown>> = {
  model: create,
  nested: (client, address) => client.user.create({ data: { email: address, posts: { create: { title: 'a' } } } }),
  raw: (client, address) => client.$executeRawUnsafe(INSERT, address),
  script: (client, address) =>
    client.$executeRawUnsafe(`BEGIN; INSERT INTO "User" (email) VALUES ('${address}'); COMMIT`),
  typed: (client, address) => client.$queryRawTyped(makeTypedQueryFactory(INSERT)(address)),
  batch: (client, address) => client.$transaction([client.$queryRawUnsafe(INSERT, address), client.user.count()]),
  interactive: (client, address) =>
    client.$transaction(async (tx: any) => (await tx.$queryRaw`SELECT 1 FROM audit LIMIT 1`, create(tx, address)), {
      isolationLevel: 'RepeatableRead',
      maxWait: 30_000,
    }),
}

/** Writes in every way on every source at once, and checks by plain SQL where the rows and their triggers' rows are. */
export async function expectIsolation(prisma: any, names: string[], sql: (text: string) => Promise<any[]>) {
  const written = new Map(names.map((name) => [name, [] as string[]]))
  const write = async (name: string, way: (typeof WRITES)[string]) => {
    const [client, address] = [prisma.$source(name === 'public' ? 'default' : name), email()]
    await way(client, address)
    written.get(name)!.push(address)
    const reads = [
      () => client.server.findUniqueOrThrow({ where: { id: 1 } }),
      async () => (await client.$queryRaw`SELECT database FROM "Server" LIMIT 1`)[0],
      async () => (await client.$replica().$queryRaw`SELECT database FROM "Server" WHERE id = ${1}`)[0],
      async () => (await client.$transaction([client.server.findFirst()], { readOnly: true }))[0],
      () => client.$transaction((tx: any) => tx.server.findFirst(), { readOnly: true, maxWait: 30_000 }),
    ]
    for (const read of reads) expect((await read()).database).toBe(name)
    expect(await client.user.count({ where: { email: address } })).toBe(1)
  }
  for (const way of Object.values(WRITES)) await Promise.all(names.map((name) => write(name, way)))
  const all = [...written.values()].flat().map(escapeLiteral).join()
  for (const [name, addresses] of written) {
    for (const table of ['"User"', 'audit']) {
      const rows = await sql(`SELECT email FROM ${escapeIdentifier(name)}.${table} WHERE email IN (${all})`)
      expect(rows.map((row) => row.email).sort()).toEqual(addresses.sort())
    }
  }
}
