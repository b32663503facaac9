import { leavesSchema, namesSchema } from '../../src/dialects/postgres/schema-sql.js'

test.each([
  [false, 'BEGIN; UPDATE t SET search_path = 1; COMMIT;'],
  [false, "INSERT INTO t VALUES ('; COMMIT; SET search_path = x') -- ; end; more"],
  [false, 'CREATE FUNCTION f() RETURNS int SET search_path = a AS $body$ BEGIN RETURN 1; END; $body$; SELECT 1'],
  [false, 'ROLLBACK TO SAVEPOINT a; SELECT 1'],
  [false, "SET LOCAL statement_timeout = '1s'"],
  [true, "SET SCHEMA 'public'"],
  [true, 'SELECT 1;\nEND;\nSELECT 2'],
  [true, 'DISCARD ALL'],
])('leavesSchema is %s for %s', (expected, sql) => {
  expect(leavesSchema(sql)).toBe(expected)
})

test.each([
  [true, 'CREATE TABLE "public"."t" (id int)'],
  [true, 'ALTER TABLE "t" ALTER "role" TYPE "public"."Role_new" USING ("role"::text::"public"."Role_new")'],
  [true, 'DROP INDEX "dev"."t_idx"'],
  [true, 'create unique index a on PUBLIC.t (id)'],
  [true, 'CREATE TABLE IF NOT EXISTS\r\n  other.t ()'],
  [true, 'TRUNCATE TABLE public."User"'],
  [true, 'DROP TABLE a, public.b'],
  [true, 'CREATE DOMAIN public.d AS int'],
  [true, 'ALTER TABLE t SET SCHEMA public'],
  [false, "INSERT INTO t VALUES ('Hidden from public.')"],
  [true, 'INSERT INTO app.t VALUES (1)'],
  [true, "SELECT pg_catalog.set_config('search_path', '', false);"],
  [false, 'CREATE SCHEMA IF NOT EXISTS "public";\n-- Drops "public"."t".\nDROP TABLE "t"'],
  [
    false,
    '/* The column `public.t.a` */ ALTER TABLE t ALTER a TYPE extensions.citext, ADD b uuid DEFAULT public.uuid_generate_v4()',
  ],
  [false, 'UPDATE t SET a = u.a FROM u JOIN v ON u.id = v.id'],
])('namesSchema is %s for %s', (expected, sql) => {
  expect(namesSchema(sql, ['public', 'app'])).toBe(expected)
})
