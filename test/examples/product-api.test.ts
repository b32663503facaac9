import { createApp } from '../../examples/product-api/app.js'
import { createDb } from '../../examples/product-api/db.js'
import { setUp } from '../../examples/product-api/setup.js'
import { serve, type Served } from '../../examples/shared/serve.js'
import type { Cluster } from '../../src/testing/index.js'
import { eventually, tally, times } from '../support/ask.js'
import { describeWithProcesses } from '../support/cluster.js'
import { useExample } from './use-example.js'

describeWithProcesses('the product API', () => {
  let cluster: Cluster
  let api: Served
  let skus = 0
  const product = (changes = {}) => ({ sku: `S-${++skus}`, name: 'Kettle', priceCents: 100, ...changes })
  const create = (json: unknown = product()) => api.call<any>('POST', '/products', { json })
  const get = (id: unknown, headers = {}) => api.call<any>('GET', `/products/${id}`, { headers })

  useExample(3, async (started, defer) => {
    cluster = started
    const { primaryUrl, replicaUrls } = await setUp(cluster)
    const prisma = createDb(primaryUrl, replicaUrls)
    defer(() => prisma.$disconnect())
    api = await serve(createApp(prisma))
    defer(api.close)
  })

  test('writes on the primary, and spreads reads evenly over three replicas', async () => {
    const json = product({ name: `Ada's "kettle"; 100% 🫖` })
    const { status, headers, body } = await create(json)
    expect([status, headers.get('location')]).toEqual([201, `/products/${body.id}`])
    expect(body).toMatchObject({ ...json, servedBy: 'primary' })
    await cluster.waitForCatchUp()
    const servers = await times(6, async () => (await get(body.id)).body.servedBy)
    expect(tally(servers)).toEqual({ 'standby-1': 2, 'standby-2': 2, 'standby-3': 2 })
  })

  test('changes, pages through and deletes products', async () => {
    const [a, b] = await times(3, async () => (await create()).body)
    const patched = await api.call('PATCH', `/products/${b.id}`, { json: { priceCents: 0 } })
    expect(patched).toMatchObject({ status: 200, body: { sku: b.sku, priceCents: 0 } })
    expect((await api.call('DELETE', `/products/${a.id}`)).status).toBe(204)
    await cluster.waitForCatchUp()
    expect((await api.call('GET', `/products?after=${a.id - 1}&limit=1`)).body).toMatchObject([{ id: b.id }])
    expect((await get(a.id)).status).toBe(404)
    expect((await api.call('PATCH', `/products/${a.id}`, { json: { name: 'x' } })).status).toBe(404)
    expect((await api.call('DELETE', `/products/${a.id}`)).status).toBe(404)
  })

  test('everybody sees a write while replicas lag, and reads return to them', async () => {
    await Promise.all(cluster.standbys.map((standby) => standby.pauseReplay()))
    const { body } = await create()
    const answer = await get(body.id)
    await Promise.all(cluster.standbys.map((standby) => standby.resumeReplay()))
    expect(answer).toMatchObject({ status: 200, body: { servedBy: 'primary' } })
    await eventually(async () => expect((await get(body.id)).body.servedBy).toMatch(/^standby-/))
  })

  test('a sku that is taken is a conflict', async () => {
    const { sku } = (await create()).body
    expect((await create(product({ sku }))).status).toBe(409)
  })

  test.each([
    ['a missing field', { sku: undefined }],
    ['an unknown field', { id: 5 }],
    ['a blank name', { name: ' ' }],
    ['a NUL', { name: 'a\0b' }],
    ['half a character', { name: '\ud83e' }],
    ['a long sku', { sku: 'x'.repeat(41) }],
    ['a negative price', { priceCents: -1 }],
    ['a fraction of a cent', { priceCents: 1.5 }],
    ['a price too large for the column', { priceCents: 2 ** 31 }],
    ['a Prisma operator', { priceCents: { increment: 1 } }],
  ])('refuses %s', async (_name, changes) => {
    expect(await create(product(changes))).toMatchObject({ status: 400, body: { error: expect.any(String) } })
  })

  test('refuses bodies that are not JSON objects, and bad numbers in the URL', async () => {
    for (const json of [[], 'text', null]) expect((await create(json)).status).toBe(400)
    expect((await api.call('POST', '/products')).status).toBe(400)
    for (const path of ['/abc', '/1.5', '/%zz', '/99999999999', '?limit=101', '?after=1&after=2']) {
      expect([path, (await api.call('GET', `/products${path}`)).status]).toEqual([path, 400])
    }
  })

  test('no request fails when a replica crashes', async () => {
    const { id } = (await create()).body
    await cluster.waitForCatchUp()
    await cluster.standbys[0]!.crash()
    const servers = await times(6, async () => (await get(id)).body.servedBy)
    // On a busy machine, a strong read may find no replica in time.
    expect(servers.filter((name) => !['standby-2', 'standby-3', 'primary'].includes(name))).toEqual([])
    await eventually(async () => expect((await get(id)).body.servedBy).toMatch('standby'))
  })
})
