import { execFile } from 'node:child_process'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { Prisma } from '../../prisma/generated/client.js'
import { describeWithProcesses } from '../support/cluster.js'

/** Runs an example as a user would. It must succeed, warn of nothing, and end by itself. */
async function outputOf(file: string) {
  const options = { cwd: join(__dirname, '../..'), timeout: 55_000 }
  const { stdout, stderr } = await promisify(execFile)(
    process.execPath,
    ['--import', 'tsx', `examples/${file}`],
    options,
  )
  expect(stderr).toBe('')
  expect(stdout).toMatch(/Stopped the servers and deleted their data\.\n$/)
  const rows = stdout.split('\n').filter((line) => line.startsWith('  '))
  return rows.map((row) => row.trim().replace(/ +/g, ' '))
}

describeWithProcesses('what the examples print', () => {
  // Prisma 6 keeps the connection of a commit that is refused, so the example could not disconnect.
  const fromPrisma7 = parseInt(Prisma.prismaVersion.client) >= 7 ? test : test.skip
  fromPrisma7('orders and stock', async () => {
    expect(await outputOf('orders-and-stock/main.ts')).toEqual([
      '2 kettles committed: 1 order, 1 in stock',
      '2 more kettles rolled back: 1 order, 1 in stock',
      'an order of 0, refused only at its commit rolled back: 1 order, 1 in stock',
      'recover() 0 committed, 0 rolled back, 0 in doubt',
    ])
  })

  test('the demo', async () => {
    expect(await outputOf('demo.ts')).toEqual([
      'update primary ada@example.com',
      ...[1, 2, 1, 2].map((index) => `findUnique standby-${index} ada@example.com`),
      '$primary() findUnique primary ada@example.com',
      "$replica('standby-2') findUnique standby-2 ada@example.com",
      '$replica() update refused: WRITE_ON_REPLICA',
      '$transaction(fn) update primary tx@example.com',
      '$transaction(fn) findUnique primary tx@example.com',
      '$transaction([...]) update primary old@example.com',
      '$transaction([...]) findUnique primary old@example.com',
      expect.stringMatching(/^\$replica\(\)\.\$transaction\(fn\) 4 reads standby-\d x4$/),
      'second client: update primary bob@example.com',
      expect.stringMatching(/^findUnique standby-\d bob@example.com fresh$/),
      'second client: update primary new@example.com',
      'findUnique primary new@example.com fresh',
      expect.stringMatching(/^\$replica\(\) findUnique standby-\d \w+@example.com stale$/),
      expect.stringMatching(/^findUnique standby-\d new@example.com$/),
      "$routing.on('replica') standby-1 is down",
      expect.stringMatching(/^10 reads (primary x\d, )?standby-2 x\d+$/),
      "$routing.on('replica') standby-1 is up",
      expect.stringMatching(/^10 reads (primary x\d, )?standby-1 x\d, standby-2 x\d$/),
      'update standby-1 after@example.com',
      'update standby-1 still@example.com',
    ])
  })

  test.each([
    ['product-api', 'GET /products/1 (someone else) 200 primary Kettle, 1900 cents'],
    ['tenants', "POST /notes with blue's key 201 note 1 in tenant_blue"],
    ['orders-by-user', 'place an order for user 1234 database orders_9, partition order_23'],
    ['tenant-move', 'failed writes 0'],
    ['orders-by-year', 'revenue of 2023 refused: UNKNOWN_SOURCE'],
    ['schemas', 'SELECT text FROM audit as t7 [{"text":"Hello, t7"}]'],
  ])('%s', async (name, row) => {
    expect(await outputOf(`${name}/main.ts`)).toContain(row)
  })
})
