import { PrismaMariaDb } from '@prisma/adapter-mariadb'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { PrismaClient } from '../../prisma/merge-mysql/generated/client.js'
import { across } from '../../src/fleet/index.js'
import { readWriteSplit } from '../../src/index.js'
import { createSandbox } from '../support/daemon.js'
import { expectMergesLikeOneDatabase, fill } from '../support/merge-property.js'
import { acceptedKeys, expectRelationsLikeOneDatabase, SHARDED } from '../support/shard-property.js'
import { isMysql, isMysqlFrom } from './engine.js'
import { startServer } from './replication.js'

const SQL = readFileSync(join(__dirname, '../../prisma/merge-mysql/migration.sql'), 'utf8')
const NAMES = ['a', 'b', 'c', 'empty']
const TEXT_TYPES = [
  'VARCHAR(191) COLLATE utf8mb4_unicode_ci',
  'VARCHAR(9) COLLATE utf8mb4_bin',
  'TEXT COLLATE utf8mb4_general_ci',
]
const sortsText = !isMysql || isMysqlFrom('8')

test('merged reads give what one database with all the rows gives', async () => {
  const sandbox = createSandbox()
  const server = await startServer(sandbox, 'primary', 1, [])
  const urlOf = (name: string) => `mariadb://root@127.0.0.1:${server.port}/db_${name}?connectionLimit=2`
  const createClient = (url: string) => new PrismaClient({ adapter: new PrismaMariaDb(url) })
  const whole = createClient(urlOf('whole'))
  const sources = Object.fromEntries(NAMES.map((name) => [name, urlOf(name)]))
  const clients: any[] = []
  const open = (options = {}) =>
    clients[clients.push(whole.$extends(readWriteSplit({ createClient, sources, ...options }))) - 1]
  const everywhere = (sql: string) =>
    server.query(['whole', ...NAMES].map((name) => `USE db_${name}; ${sql};`).join(''))
  const prisma = open()
  try {
    for (const name of ['whole', ...NAMES]) await server.query(`CREATE DATABASE db_${name}; USE db_${name}; ${SQL}`)
    await fill(whole, prisma)
    const alter = (name: string, code: string) =>
      everywhere(`ALTER TABLE items MODIFY \`item name\` ${name}, MODIFY code ${code} NOT NULL`)
    await expectMergesLikeOneDatabase(whole, open, TEXT_TYPES, alter, sortsText)
    await expectRelationsLikeOneDatabase(whole, open(SHARDED))

    const usual = ['u1@x', 'cjld2cjxh0000qzrmn831i7rn', '123E4567-E89B-12D3-A456-426614174000']
    const unusual = ['U1@x', 'ü1@x']
    expect(await acceptedKeys(whole, open(SHARDED), [...usual, ...unusual])).toEqual(usual)
    await everywhere(
      'DELETE FROM Account; ALTER TABLE Account MODIFY email VARCHAR(191) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin',
    )
    expect(await acceptedKeys(whole, open(SHARDED), [...usual, ...unusual, 'u1@x '])).toEqual(
      sortsText ? [...usual, ...unusual] : usual,
    )

    const pool = { host: '127.0.0.1', port: server.port, user: 'root', database: 'db_b', connectionLimit: 1 }
    const other = new PrismaClient({
      adapter: new PrismaMariaDb({ ...pool, initSql: 'SET div_precision_increment = 8' }),
    })
    const averages = (across(open({ sources: { a: urlOf('a'), other } })) as any).item.aggregate({ _avg: { id: true } })
    await expect(averages).rejects.toThrow('differ in div_precision_increment')

    await server.query('ALTER TABLE db_c.items MODIFY code VARCHAR(191) COLLATE utf8mb4_swedish_ci NOT NULL')
    await prisma.$routing.setSource('c', urlOf('c'))
    const byCode = (across(prisma) as any).item.findMany({ orderBy: { code: 'asc' } })
    await expect(byCode).rejects.toMatchObject({ code: 'CANNOT_MERGE' })
  } finally {
    for (const client of clients) await client.$disconnect()
    await sandbox.remove()
  }
}, 300_000)
