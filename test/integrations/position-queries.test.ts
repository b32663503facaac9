import { sessionMiddleware } from '../../src/integrations/http/index.js'
import { readWriteSplit, withSession } from '../../src/index.js'
import { email, seenOn, times } from '../support/ask.js'
import { EVENTUAL, useCluster } from '../support/cluster.js'
import { useServers } from '../support/listen.js'
import { watchQuestions } from '../support/questions.js'

const db = useCluster()
const listen = useServers()

/** Each request makes four writes, and answers with the address of the last. */
async function fourWrites(replicas: object[]) {
  const probes = watchQuestions()
  const prisma = db.track(db.client().$extends(readWriteSplit({ replicas } as never)))
  const middleware = sessionMiddleware(prisma)
  const origin = await listen((request, response) =>
    middleware(request, response, async () => {
      const users = await times(4, () => prisma.user.create({ data: { email: email() } }))
      response.end(users[3]!.email)
    }),
  )
  return { origin, probes }
}

test('without replicas no position is asked for, and a process that has replicas still honours the token', async () => {
  const { origin, probes } = await fourWrites([])
  await db.pause()
  const response = await fetch(origin)
  const [address, token] = [await response.text(), response.headers.get('x-rw-split-token')]
  expect(probes()).toEqual([])
  expect(await withSession(() => seenOn(db.split(EVENTUAL), address), { token })).toBe('primary')
})

test('each write asks for one position, and only the first query reads the control file', async () => {
  const { origin, probes } = await fourWrites(db.replicas())
  await times(3, async () => (await fetch(origin)).text())
  expect(probes().map((sql) => sql.includes('pg_control'))).toEqual([true, ...Array(11).fill(false)])
})
