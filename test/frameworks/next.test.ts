import { execFile } from 'node:child_process'
import { rmSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import type { Browser, Page } from 'playwright-core'
import { cookiesFrom, useApplications } from '../support/application.js'
import { email, eventually } from '../support/ask.js'
import { launchBrowser } from '../support/browser.js'
import { ROOT } from '../support/child.js'
import { useCluster } from '../support/cluster.js'
import { read, samples } from '../support/samples.js'

const db = useCluster()
const start = useApplications()
const replicasOf = (database?: string) => db.standbys.map((standby) => db.url(standby, database)).join()

/** Gives the production build's list of routes, and a way to start it. */
async function build(cwd: string, urls: object, ...flags: string[]) {
  const next = require.resolve('next/dist/bin/next', { paths: [cwd] })
  const env = { ...urls, NODE_ENV: 'production', NEXT_TELEMETRY_DISABLED: '1' }
  await db.catchUp()
  rmSync(join(cwd, '.next'), { recursive: true, force: true })
  const { stdout } = await promisify(execFile)(process.execPath, [next, 'build', ...flags], {
    cwd,
    env: { ...process.env, ...env },
  }).catch((error) => Promise.reject(new Error(error.stdout + error.stderr)))
  const serve = () => start(() => [process.execPath, next, 'start', '--hostname', '127.0.0.1'], cwd, env)
  return { routes: stdout, serve }
}

describe('the example, built by Turbopack with Cache Components, in two processes', () => {
  let browser: Browser
  let routes: string
  let origins: string[]

  beforeAll(async () => {
    const name = await db.addDatabase('notes', read('examples/nextjs/schema.sql'))
    const urls = { DATABASE_URL: db.url(db.primary, name), REPLICA_URLS: replicasOf(name) }
    const built = await build(join(ROOT, 'examples/nextjs'), urls)
    routes = built.routes
    origins = [(await built.serve()).origin, (await built.serve()).origin]
    browser = await launchBrowser()
  }, 300_000)
  afterAll(() => browser?.close())

  const note = async (page: Page, url: string) => (await page.goto(url), page.locator('#note').textContent())

  test('static pages stay static', () => {
    expect(routes).toMatch(/○ \/cached/)
    expect(routes).toMatch(/○ \/edit/)
  })

  test.each([true, false])('a visitor sees their write on any instance (JavaScript: %s)', async (javaScriptEnabled) => {
    const [writer, other] = [await browser.newPage({ javaScriptEnabled }), await browser.newPage()]
    const text = email()
    await db.pause()
    await writer.goto(`${origins[0]}/edit`)
    await writer.getByLabel('Text').fill(text)
    await writer.getByRole('button').click()
    await writer.waitForURL(`${origins[0]}/`)
    expect(await writer.locator('#note').textContent()).toBe(`${text} (from primary)`)
    expect(await note(writer, origins[1]!)).toBe(`${text} (from primary)`)

    expect(await note(other, origins[1]!)).toMatch(/\(from standby-\d\)$/)
    expect(await note(other, origins[1]!)).not.toContain(text)
    expect(await note(other, `${origins[0]}/cached`)).toBe(`${text} (from primary)`)
    expect(await other.context().cookies()).toEqual([])

    await db.resume()
    await eventually(async () => expect(await note(writer, origins[1]!)).toContain(`${text} (from standby`))
  })

  test("the manual's sample is the example's code", () => {
    const { code } = samples.find((it) => it.code.includes('nextSessions()'))!
    const example = read('examples/nextjs/lib/db.ts')
    expect(code.split('\n').filter((line) => !example.includes(line))).toEqual([])
  })
})

describe('an application built by webpack, without Cache Components', () => {
  let routes: string
  let origin: string
  let acme: string

  beforeAll(async () => {
    acme = await db.addDatabase('acme')
    const urls = { DATABASE_URL: db.url(), REPLICA_URLS: replicasOf() }
    const tenant = { ACME_URL: db.url(db.primary, acme), ACME_REPLICA_URLS: replicasOf(acme) }
    const built = await build(join(__dirname, 'next-app'), { ...urls, ...tenant }, '--webpack')
    routes = built.routes
    origin = (await built.serve()).origin
  }, 300_000)

  const post = (path: string, body = '', headers = {}) =>
    fetch(origin + path, { method: 'POST', body, headers, redirect: 'manual' })
  const ask = async (...args: Parameters<typeof post>) => (await post(...args)).text()
  const page = async (path: string, headers = {}) =>
    /<main>(.*?)<\/main>/.exec(await (await fetch(origin + path, { headers })).text())?.[1]
  const users = async () => (await db.sql('SELECT count(*) FROM "User"'))[0].count

  test.each(['write', 'batch', 'interactive', 'nested'])('a route handler: %s', async (name) => {
    const address = email()
    await db.pause()
    const response = await post(`/api/${name}`, address)
    expect(await response.text()).toBe('primary')
    expect(response.headers.getSetCookie()).toEqual([
      expect.stringMatching(/^rw-split=v1\.\w+-\w+-\w+-\w+; .*HttpOnly/),
    ])
    const next = await post('/api/read', address, cookiesFrom(response))
    expect([await next.text(), next.headers.getSetCookie()]).toEqual(['primary', []])
    expect(await ask('/api/read', address)).toBe('stale')
  })

  test.each([
    ['/api/redirect', {}, 307, '/api/read'],
    ['/wrapped', {}, 307, '/static?a=1;b=2'],
    ['/wrapped', { 'x-missing': '1' }, 404, null],
  ])('the token survives what %s throws (%j)', async (path, headers, status, location) => {
    const address = email()
    await db.pause()
    const response = await post(path, address, headers)
    expect([response.status, response.headers.get('location')]).toEqual([status, location])
    expect(await ask('/api/read', address, cookiesFrom(response))).toBe('primary')
  })

  test('a static page is made from the primary, at build time and after revalidatePath', async () => {
    expect(routes).toMatch(/○ \/static/)
    expect(await page('/static')).toBe('0 on primary')
    await db.pause()
    await ask('/api/revalidate', email())
    expect(await page('/static')).toBe(`${await users()} on primary`)
  })

  test('unstable_cache is filled from the primary, and the rest of its page from a replica', async () => {
    expect(await page('/cached')).toMatch(/^\d+ on primary, and \d+ on standby-\d$/)
  })

  test('after() is a part of the session', async () => {
    const address = email()
    await db.pause()
    await ask('/api/after', address)
    const sql = `SELECT email FROM "User" WHERE email LIKE '%-${address}'`
    await eventually(async () => expect(await db.sql(sql)).toEqual([{ email: `primary-${address}` }]))
  })

  test('the Pages Router, which has no session, reads from the primary', async () => {
    const address = email()
    await db.pause()
    await ask('/api/write', address)
    expect(await ask('/api/old', address)).toBe('primary')
  })

  test('the key applies to queries and transactions, and the cookie has the given name', async () => {
    await db.pause()
    const response = await post('/api/tenant', email(), { 'x-tenant': 'acme' })
    expect(await response.text()).toBe(`${acme},${acme},primary`)
    expect(cookiesFrom(response).cookie).toMatch(/^tenants=v1/)
    expect(await ask('/api/tenant', email())).toBe(`${db.name},${db.name},primary`)
  })

  test('the key follows a log-in and a log-out within the request', async () => {
    expect(await ask('/api/switch')).toBe(`${db.name},${acme},${db.name}`)
  })

  test('a page that needs the key is not static, and a cache must be given it', async () => {
    const headers = { 'x-tenant': 'acme' }
    expect(routes).toMatch(/ƒ \/tenant-page/)
    expect([await page('/tenant-page', headers), await page('/tenant-page')]).toEqual([acme, db.name])
    expect(await ask('/api/tenant-cache', '', headers)).toBe('MISSING_KEY')
    expect(await ask('/api/tenant-cache-with-key')).toBe(acme)
  })

  test("the manual's function gives each request its tenant's client, and key is refused without ambient", async () => {
    const { code } = samples.find((it) => it.code.includes('export const tenantDb'))!
    const own = read('test/frameworks/next-app/lib/tenant-db.ts')
    expect(code.split('\n').filter((line) => !own.includes(line))).toEqual([])
    expect(await ask('/api/tenant-value', '', { authorization: 'acme' })).toBe(acme)
    expect((await post('/api/tenant-value')).status).toBe(500)
    expect(await ask('/api/key-without-ambient')).toContain('key needs ambient: true')
  })
})
