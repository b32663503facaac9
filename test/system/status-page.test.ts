import express from 'express'
import { once } from 'node:events'
import type { Server } from 'node:http'
import type { AddressInfo } from 'node:net'
import type { Browser } from 'playwright-core'
import { statusPage } from '../../src/integrations/http/index.js'
import { freePort } from '../../src/testing/free-port.js'
import { email, eventually, replicaStatus, times, who } from '../support/ask.js'
import { launchBrowser } from '../support/browser.js'
import { useCluster } from '../support/cluster.js'

const db = useCluster()
let browser: Browser
let server: Server

beforeAll(async () => {
  browser = await launchBrowser()
})
afterEach(() => void server.close().closeAllConnections())
afterAll(() => browser.close())

async function open(prisma: any) {
  server = express()
    .get('/status', statusPage(prisma, { authorize: () => true }))
    .listen(0, '127.0.0.1')
  await once(server, 'listening')
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}/status`
  const page = await browser.newPage({ viewport: { width: 1100, height: 480 } })
  const [requests, complaints]: [string[], string[]] = [[], []]
  page.on('request', (request) => requests.push(request.url()))
  page.on('console', (message) => complaints.push(message.text()))
  await page.goto(url)
  expect({ requests, complaints }).toEqual({ requests: [url], complaints: [] })
  return page
}

test('shows topology, traffic share, lag and state', async () => {
  const [one, two] = db.standbys.map((standby) => db.url(standby)) as [string, string]
  const dead = Object.assign(new URL(one), { port: await freePort() }).href
  const prisma = db.split({
    createClient: (url) => db.connect(url),
    replicas: Object.entries({ 'eu-1': one, 'eu-2': two, 'us-1': dead }).map(([name, url]) => ({ name, url })),
    sources: { orders: { primary: db.url(), replicas: [{ name: 'orders-1', url: one }] } },
    maxLagMs: 1000,
  })
  await prisma.$connect()
  await times(40, () => who(prisma.$replica('eu-1')))
  await times(20, () => who(prisma.$replica('eu-2')))
  await times(20, () => who(prisma.$primary()))
  await times(30, () => who(prisma.$source('orders').$replica('orders-1')))
  await db.pause(db.standbys[1])
  // The lag is shown only if the page's client has seen it begin.
  await prisma.$routing.probe()
  await prisma.user.create({ data: { email: email() } })
  await prisma.$routing.probe()
  await times(11, () => prisma.user.create({ data: { email: email() } }))
  await eventually(() => expect(replicaStatus(prisma, 'eu-2').state).toBe('lagging'))

  const page = await open(prisma)
  const rows = await page.locator('section:first-of-type tbody tr').allInnerTexts()
  expect(await page.locator('h2').allInnerTexts()).toEqual(['default', 'orders'])
  expect(rows.map((row) => row.replace(/\s+/g, ' '))).toEqual([
    'primary up 25% – – 0 20 12 0 –',
    expect.stringMatching(/^eu-1 up 50% \d+ ms wal 0 40 0 0 –$/),
    expect.stringMatching(/^eu-2 lagging 25% [\d.]+ s wal 0 20 0 0 –$/),
    expect.stringMatching(/^us-1 down 0% – – 0 0 0 0 unreachable \w+$/),
  ])
  expect(await page.locator('.reasons').allInnerTexts()).toEqual([
    'Reads by reason: pinned 80',
    'Reads by reason: pinned 30',
  ])
  expect(await page.content()).not.toContain(new URL(one).password)
  // This makes the picture in the README.
  if (process.env.SCREENSHOT) await page.screenshot({ path: process.env.SCREENSHOT })
})

test('shows names as text', async () => {
  const name = `<img src=x onerror="alert(1)"> & '</table>`
  const page = await open(
    db.split({ sources: { [name]: { primary: db.client(), replicas: [{ name, client: db.client() }] } } }),
  )
  expect(await page.getByText(name, { exact: true }).count()).toBe(2)
  expect(await page.locator('img, script').count()).toBe(0)
})
