import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics'
import express from 'express'
import Fastify from 'fastify'
import { once } from 'node:events'
import type { AddressInfo } from 'node:net'
import { parseToken } from '../../src/core/freshness/token.js'
import { sessionPlugin } from '../../src/integrations/fastify/index.js'
import { sessionMiddleware, statusResponse } from '../../src/integrations/http/index.js'
import { instrument } from '../../src/integrations/otel/index.js'
import { email, times } from '../support/ask.js'
import { useCluster } from '../support/cluster.js'
import { open, poolOn } from './support.js'

const cluster = useCluster()

type App = ReturnType<typeof open>

/** Each serves `handle`, and gives its URL. */
const SERVERS: Record<string, (app: App, handle: (path: string) => Promise<string>) => Promise<string>> = {
  async '/http'({ split }, handle) {
    const server = express()
      .use(sessionMiddleware(split))
      .use(async (request, response) => void response.send(await handle(request.url)))
      .listen(0, '127.0.0.1')
    await once(server, 'listening')
    cluster.track({ $disconnect: async () => server.close().closeAllConnections() })
    return `http://127.0.0.1:${(server.address() as AddressInfo).port}`
  },
  async '/fastify'({ split }, handle) {
    const server = Fastify({ forceCloseConnections: true })
    await server.register(sessionPlugin, { client: split })
    cluster.track({ $disconnect: () => server.close() })
    return server.get('/*', (request) => handle(request.url)).listen({ host: '127.0.0.1', port: 0 })
  },
}

describe.each(Object.entries(SERVERS))('%s', (_, serve) => {
  test.each(['/write', '/transaction'])('the cookie of %s has a position, and shows the row', async (path) => {
    // With one connection, the position can be asked for only once the write has given that back.
    const app = open(cluster, { primary: poolOn(cluster, undefined, { max: 1 }), consistency: 'eventual' })
    const address = email()
    const url = await serve(app, async (path) => {
      const create = ({ orm }: Pick<App['db'], 'orm'>) => orm.public.User.create({ email: address })
      if (path === '/read') return (await app.seenOn(address)) ?? 'nowhere'
      return (await (path === '/write' ? create(app.db) : app.db.transaction(create))).email
    })
    await cluster.pause()
    const cookie = (await fetch(url + path)).headers.get('set-cookie')!.split(';')[0]!
    const read = async (headers = {}) => (await fetch(`${url}/read`, { headers })).text()
    expect(parseToken(cookie.split('=')[1]!)).toMatchObject([{ position: expect.any(Map) }])
    expect([await read({ cookie }), await read()]).toEqual(['primary', 'nowhere'])
  })
})

test('the status page lists the replicas', async () => {
  expect(await (await statusResponse(open(cluster).split, { authorize: () => true })).text()).toMatch(
    /standby-1[^]*standby-2/,
  )
})

test('/otel counts the operations of each server', async () => {
  const reader = new (class extends MetricReader {
    protected async onShutdown() {}
    protected async onForceFlush() {}
  })()
  const { split, who, write } = open(cluster, {}, { verifyContractSignature: false })
  const stop = instrument(split, { meterProvider: new MeterProvider({ readers: [reader] }) })
  await times(4, who)
  await write()
  const { metrics } = (await reader.collect()).resourceMetrics.scopeMetrics[0]!
  stop()
  const { dataPoints } = metrics.find(({ descriptor }) => descriptor.name === 'rw_split.operations')!
  expect(Object.fromEntries(dataPoints.map((it) => [it.attributes['rw_split.target'], it.value]))).toEqual({
    'standby-1': 2,
    'standby-2': 2,
    primary: 1,
  })
})
