import { serve, type Served } from '../../examples/shared/serve.js'
import { createApp } from '../../examples/tenants/app.js'
import { createDb, type Db } from '../../examples/tenants/db.js'
import { addTenant, createCatalog, removeTenant } from '../../examples/tenants/setup.js'
import type { Server } from '../../src/testing/index.js'
import { eventually } from '../support/ask.js'
import { describeWithProcesses } from '../support/cluster.js'
import { useExample } from './use-example.js'

describeWithProcesses('tenants from a catalog', () => {
  let primary: Server
  let prisma: Db
  let api: Served
  const keys: Record<string, string> = {}
  const as = (id: string) => ({ authorization: `Bearer ${keys[id]}` })
  const post = (id: string, text: unknown = id) => api.call<any>('POST', '/notes', { json: { text }, headers: as(id) })
  const list = (id: string) => api.call<any[]>('GET', '/notes', { headers: as(id) })
  const stored = (id: string) => primary.query('SELECT text FROM "Note"', { database: `tenant_${id}` })
  const add = async (id: string) => void (keys[id] = await addTenant(primary, id))

  useExample(0, async (cluster, defer) => {
    primary = cluster.primary
    prisma = createDb(await createCatalog(primary))
    defer(() => prisma.$disconnect())
    api = await serve(createApp(prisma))
    defer(api.close)
  })

  test('the API key decides the database', async () => {
    for (const id of ['red', 'green']) await add(id)
    const text = `It's "text"; 100%\n🫖`
    expect(await post('red', text)).toMatchObject({ status: 201, body: { text, database: 'tenant_red' } })
    expect((await list('green')).body).toEqual([])
    expect(await stored('red')).toEqual([{ text }])
    for (const bad of ['', null, 1, 'a\0', 'x'.repeat(1001)]) expect((await post('red', bad)).status).toBe(400)
  })

  test.each(['', 'Bearer', 'Bearer wrong', 'Bearer red', 'Basic cmVk'])('%j gets a 401', async (authorization) => {
    const { status, headers } = await api.call('GET', '/notes', { headers: { authorization } })
    expect([status, headers.get('www-authenticate')]).toEqual([401, 'Bearer'])
  })

  test('a query with no tenant is refused', async () => {
    await expect(prisma.note.findMany()).rejects.toMatchObject({ code: 'MISSING_KEY' })
  })

  test('tenants come and go under load, and no request of the others fails', async () => {
    const rounds: Record<string, number> = { a: 0, b: 0, c: 0 }
    const steady = Object.keys(rounds)
    const faults: unknown[] = []
    let running = true
    for (const id of steady) await add(id)

    async function work(id: string) {
      while (running) {
        const [written, read] = [await post(id), await list(id)]
        const isRight = written.status === 201 && read.status === 200
        if (!isRight || [written.body, ...read.body].some((note) => note.database !== `tenant_${id}`)) {
          faults.push({ id, written, read })
        }
        rounds[id]!++
      }
    }
    async function everyoneMovesOn() {
      const before = { ...rounds }
      await eventually(() => steady.forEach((id) => expect(rounds[id]).toBeGreaterThan(before[id]! + 2)))
    }

    const workers = [...steady, ...steady].map(work)
    try {
      for (const id of ['x', 'y', 'z']) {
        await add(id)
        expect(await post(id)).toMatchObject({ status: 201, body: { database: `tenant_${id}` } })
        await everyoneMovesOn()
        await removeTenant(primary, id)
        expect((await post(id)).status).toBe(401)
        await expect(prisma.$key(id).note.count()).rejects.toThrow()
      }
      await everyoneMovesOn()
    } finally {
      running = false
      await Promise.all(workers)
    }
    expect(faults).toEqual([])
    for (const id of steady) expect(await stored(id)).toEqual(Array(rounds[id]).fill({ text: id }))
  })
})
