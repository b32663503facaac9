import { withRoute } from '../../src/index.js'
import { record, times } from '../support/ask.js'
import { useCluster } from '../support/cluster.js'
import { useProxies } from '../support/proxy.js'
import { contract } from './contract.js'
import { open, sourceOn } from './support.js'

const proxyTo = useProxies()
const cluster = useCluster()
const databases: Record<string, string> = {}

const signedWith = (storageHash: string) => `CREATE SCHEMA prisma;
  CREATE TABLE prisma.signatures (space text, core_hash text, profile_hash text, signed_at timestamptz, invariants text[]);
  INSERT INTO prisma.signatures VALUES ('app', '${storageHash}', '${contract.profileHash}', now(), '{}')`

beforeAll(async () => {
  for (const name of ['signed', 'behind', 'unsigned']) databases[name] = await cluster.addDatabase(name)
  for (const name of [cluster.name, databases.signed]) await cluster.sql(signedWith(contract.storage.storageHash), name)
  await cluster.sql(signedWith('0'.repeat(64)), databases.behind)
  await cluster.catchUp()
})

const catalog = { load: (name: string) => sourceOn(cluster, databases[name]!) }

test("Prisma's own check reads a replica, and finds what ours does", async () => {
  const { split, who, warnings } = open(cluster)
  const events = record(split, 'operation')
  await who()
  expect(events.map(({ operation, role }) => `${operation} ${role}`)).toEqual([
    'signature replica',
    'signature replica',
    'select replica',
  ])
  expect(warnings).toEqual([])

  const behind = open(cluster, sourceOn(cluster, databases.behind!))
  await behind.who()
  expect(behind.warnings).toMatchObject([{ code: 'CONTRACT.SIGNATURE_MISMATCH' }])
})

test.each([false, true])(
  'a tenant that does not match the contract is warned of once (ambient: %s)',
  async (ambient) => {
    const { db, where, warnings } = open(cluster, { catalog, ambient })
    for (const [key, database] of Object.entries(databases)) {
      const read = async () => (await db.$key(key).orm.public.Server.firstOrThrow()).database
      expect(await times(4, ambient ? () => withRoute({ key }, where) : read)).toEqual(Array(4).fill(database))
      await db.$key(key).transaction((tx) => tx.orm.public.Server.first())
    }
    expect(warnings).toMatchObject([
      {
        code: 'CONTRACT.SIGNATURE_MISMATCH',
        source: 'behind',
        expected: { storageHash: contract.storage.storageHash },
        actual: { storageHash: '0'.repeat(64) },
      },
      { code: 'CONTRACT.SIGNATURE_MISSING', source: 'unsigned' },
    ])
  },
)

test('a tenant whose first work is a transaction is checked too', async () => {
  const { db, warnings } = open(cluster, { catalog })
  await db.$key('behind').transaction((tx) => tx.orm.public.Server.first())
  expect(warnings).toMatchObject([{ source: 'behind' }])
})

test('verifyContractSignature: false turns the check off for every source', async () => {
  const { db, warnings } = open(cluster, { catalog }, { verifyContractSignature: false })
  expect(await db.$key('behind').orm.public.Server.first()).toMatchObject({ database: databases.behind })
  expect(warnings).toEqual([])
})

test.each(['stop', 'blackHole'] as const)('a tenant works while the default database is down (%s)', async (fault) => {
  const proxy = await proxyTo(cluster.url())
  proxy[fault]()
  const { db, warnings } = open(cluster, { primary: proxy.url, replicas: [], catalog })
  const read = (key: string) => db.$key(key).orm.public.Server.firstOrThrow()
  expect(await Promise.all([read('signed'), read('behind')])).toMatchObject([
    { database: databases.signed },
    { database: databases.behind },
  ])
  expect(warnings.map(({ code }) => code)).toEqual(['CONTRACT.SIGNATURE_READ_FAILED', 'CONTRACT.SIGNATURE_MISMATCH'])
  proxy.stop()
})

test('with one database that is down, the first query fails as on a plain client', async () => {
  const proxy = await proxyTo(cluster.url())
  proxy.stop()
  const { who, warnings } = open(cluster, { primary: proxy.url, replicas: [] })
  await expect(who()).rejects.toMatchObject({ name: 'SqlConnectionError' })
  expect(warnings).toEqual([])
})
