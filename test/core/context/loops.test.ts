import { withSession } from '../../../src/index.js'
import { email, seenOn } from '../../support/ask.js'
import { runFixture } from '../../support/child.js'
import { useCluster } from '../../support/cluster.js'

const db = useCluster()

test.each([
  ['sessions', 1_000_000],
  ['tokens', 1_000_000],
  ['routes', 1_000_000],
  ['decorators', 1_000_000],
  ['views', 100_000],
])('a loop of %s runs for %i turns in constant memory, and then reads its own write', async (LOOP, TURNS) => {
  await db.pause()
  const env = { LOOP, TURNS, PRIMARY_URL: db.url(), REPLICA_URLS: db.url(db.standbys[0]) }
  const { code, stdout, stderr } = await runFixture('loops.ts', env, ['--expose-gc']).exited
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' })
  const { growth, server } = JSON.parse(stdout)
  expect(server).toBe('primary')
  // One pointer for each turn would take more.
  expect(growth).toBeLessThan(4 * TURNS)
})

test('the token of the outermost of 1,000 nested sessions is still honoured', async () => {
  const [writer, prisma] = [db.split(), db.split({ consistency: 'eventual' })]
  await writer.user.create({ data: { email: email() } })
  const earlier = await writer.$routing.token()
  await db.catchUp()
  await db.pause()
  const address = (await writer.user.create({ data: { email: email() } })).email
  const nested = async (depth: number): Promise<unknown> => {
    await undefined
    return depth === 0 ? seenOn(prisma, address) : withSession(() => nested(depth - 1), { token: earlier })
  }
  expect(await withSession(() => nested(1000), { token: await writer.$routing.token() })).toBe('primary')
})
