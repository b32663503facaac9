import { each } from '../../../src/fleet/index.js'
import { withRoute, withSession } from '../../../src/index.js'
import { sessionHandler } from '../../../src/integrations/http/index.js'
import { cookiesFrom } from '../../support/application.js'
import { email, seenOn } from '../../support/ask.js'
import { EVENTUAL, useCluster } from '../../support/cluster.js'

const db = useCluster()
const createClient = (url: string) => db.connect(url)
const refusal = (text: string) =>
  expect.objectContaining({ code: 'INVALID_OPTION', message: expect.stringContaining(text) })

test.each([' ', '?'])('a URL with 40,000 of %j is refused', (filler) => {
  const url = `postgresql://127.0.0.1/a${filler.repeat(40_000)}b`
  for (const options of [{ replicas: url }, { replicas: [url] }, { sources: { url } }])
    expect(() => db.split({ createClient, ...options })).toThrow(refusal('longer than 16384 characters'))
})

test('a source has at most 100 replicas', async () => {
  const replicas = (count: number) => Array(count).fill(db.client(db.standbys[0]))
  expect(() => db.split({ replicas: replicas(101) })).toThrow(refusal('100 replicas'))
  const { $routing } = db.split({ replicas: replicas(100) })
  await expect($routing.addReplica(db.client(db.standbys[1]))).rejects.toEqual(refusal('100 replicas'))
})

test('a name or a key has at most 1,000 characters', () => {
  const prisma: any = db.split()
  const uses = [prisma.$replica, prisma.$source, prisma.$key].map((method) => method.bind(prisma))
  for (const use of [...uses, (key: string) => withRoute({ key }, () => 0)]) {
    expect(() => use('x'.repeat(1000))).not.toThrow()
    expect(() => use('x'.repeat(1001))).toThrow('at most 1000 characters')
  }
  expect(() => prisma.$key(10n ** 1000n)).toThrow('at most 1000 characters')
  expect(() => db.split({ sources: { ['x'.repeat(1001)]: db.client() } })).toThrow(refusal('at most 1000 characters'))
})

test.each([1.5, '2.5', 0, NaN])('a count of %p is refused', async (count) => {
  expect(() => db.split({ maxClients: count })).toThrow(refusal('whole number'))
  await expect(each(db.split(), () => 0, { concurrency: count })).rejects.toEqual(refusal('whole number'))
})

test('after writes to 60 sources, our cookies and header fit in 2 kB, and each of them covers every write', async () => {
  const entry = { primary: db.client(), replicas: db.replicas() }
  const names = Array.from({ length: 60 }, (_, index) => `s${index}`)
  const prisma: any = db.split({ sources: Object.fromEntries(names.map((name) => [name, entry])), ...EVENTUAL })
  const addresses = new Map<string, string>()
  const handler = sessionHandler(prisma, async (request: Request) => {
    for (const name of (await request.json()) as string[])
      addresses.set(name, (await prisma.$source(name).user.create({ data: { email: email() } })).email)
    return new Response()
  })
  await db.pause()

  const responses: Response[] = []
  for (const written of [...names.map((name) => [name]), names]) {
    const init = { method: 'POST', body: JSON.stringify(written), headers: cookiesFrom(...responses) }
    responses.push(await handler(new Request('http://127.0.0.1/', init)))
    const { headers } = responses.at(-1)!
    expect([...headers].map(([name, value]) => `${name}: ${value}\r\n`).join('').length).toBeLessThanOrEqual(2000)
    const sentBack = `cookie: ${cookiesFrom(...responses).cookie}x-rw-split-token: ${headers.get('x-rw-split-token')}`
    expect(sentBack.length).toBeLessThanOrEqual(2000)
  }

  // A parallel response may replace the main cookie, so the last of the others must stand for the oldest write too.
  const { headers } = responses.at(-1)!
  const last = headers.getSetCookie().findLast((it) => !it.includes('Max-Age=0'))!
  for (const token of [headers.get('x-rw-split-token')!, last.split(/[=;]/)[1]!])
    expect(await withSession(() => seenOn(prisma.$source('s0'), addresses.get('s0')!), { token })).toBe('primary')
})
