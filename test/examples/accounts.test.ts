import { once } from 'node:events'
import { join } from 'node:path'
import { createApp, MAX_FAILED_LOGINS } from '../../examples/accounts/app.js'
import { createClient, createRoutedClient } from '../../examples/accounts/db.js'
import { sendMails } from '../../examples/accounts/job.js'
import { hashPassword } from '../../examples/accounts/secrets.js'
import { createDatabase } from '../../examples/shared/create-database.js'
import { startCluster, type Cluster } from '../../src/testing/index.js'
import { email, times } from '../support/ask.js'
import { describeWithProcesses } from '../support/cluster.js'

const password = 'correct horse'

describeWithProcesses.each([
  ['a plain client', undefined],
  ['a standby that is 200 ms behind', 200],
  ['a standby that is level', 0],
])('the accounts application on %s', (_, lagMs) => {
  let [cluster, prisma, fixtures, server] = [] as unknown as [Cluster, any, any, any]

  beforeAll(async () => {
    cluster = await startCluster({
      standbys: lagMs === undefined ? 0 : 1,
      settings: { recovery_min_apply_delay: lagMs ?? 0 },
    })
    const url = await createDatabase(cluster.primary, 'accounts', join(__dirname, '../../examples/accounts/schema.sql'))
    await cluster.waitForCatchUp()
    const replicas = cluster.standbys.map((it) => it.urlFor('accounts'))
    prisma = lagMs === undefined ? createClient(url) : createRoutedClient(url, replicas)
    fixtures = createClient(url)
    server = createApp(prisma).listen(0, '127.0.0.1')
    await once(server, 'listening')
  })
  afterAll(async () => {
    server.close().closeAllConnections()
    await Promise.all([prisma.$disconnect(), fixtures.$disconnect()])
    await cluster.stop()
  })

  // From here to the last test, nothing knows of replicas.
  async function call(path: string, body?: object, token?: string) {
    const response = await fetch(`http://127.0.0.1:${server.address().port}${path}`, {
      method: body ? 'POST' : 'GET',
      headers: { 'content-type': 'application/json', ...(token && { authorization: `Bearer ${token}` }) },
      body: JSON.stringify(body),
    })
    const isJson = response.headers.get('content-type')?.includes('json')
    return { status: response.status, ...(isJson && ((await response.json()) as object)) } as any
  }
  const addUser = async () =>
    (await fixtures.user.create({ data: { email: email(), passwordHash: await hashPassword(password) } })).email

  test('a sign-up gives a token that works at once, and takes the address', async () => {
    const user = { email: email(), password }
    const { token } = await call('/signup', user)
    expect(await call('/me', undefined, token)).toEqual({ status: 200, email: user.email })
    expect(await call('/signup', user)).toEqual({ status: 409 })
  })

  test('a user from the fixtures logs in, and is out after logging out', async () => {
    const { token } = await call('/login', { email: await addUser(), password })
    expect(await call('/me', undefined, token)).toMatchObject({ status: 200 })
    await call('/logout', {}, token)
    expect(await call('/me', undefined, token)).toEqual({ status: 401 })
  })

  test('five wrong passwords lock the account, until an administrator opens it', async () => {
    const address = await addUser()
    const logIn = async (given: string) => (await call('/login', { email: address, password: given })).status
    expect(await times(MAX_FAILED_LOGINS + 1, () => logIn('wrong'))).toEqual([401, 401, 401, 401, 401, 423])
    expect(await logIn(password)).toBe(423)
    await fixtures.user.update({ where: { email: address }, data: { failedLogins: 0 } })
    expect(await logIn(password)).toBe(200)
  })

  test('the job sends each welcome mail once', async () => {
    await fixtures.mail.deleteMany()
    const addresses = [email(), email(), email()]
    for (const address of addresses) await call('/signup', { email: address, password })
    const sent: string[] = []
    await times(2, () => sendMails(prisma, (address) => sent.push(address)))
    expect(sent.sort()).toEqual(addresses.sort())
  })

  if (lagMs === 0) {
    test('most of those reads used the standby', () => {
      const { primary, replicas } = prisma.$routing.status().sources[0]
      expect(replicas[0].counts.reads).toBeGreaterThan(primary.counts.reads)
    })
  }
})
