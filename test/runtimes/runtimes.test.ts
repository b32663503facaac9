import { build } from 'esbuild'
import { copyFileSync, writeFileSync } from 'node:fs'
import { builtinModules } from 'node:module'
import { join } from 'node:path'
import { freePort } from '../../src/testing/free-port.js'
import { compile, cookiesFrom, useApplications } from '../support/application.js'
import { eventually, tally, times } from '../support/ask.js'
import { useCluster } from '../support/cluster.js'

const db = useCluster()
const start = useApplications()
const here = (path: string) => join(__dirname, path)
const SERVER = here('generated/server.mjs')
let env: Record<string, string>
let acme: string

beforeAll(async () => {
  acme = await db.addDatabase('acme')
  env = {
    DATABASE_URL: db.url(),
    REPLICA_URLS: db.standbys.map((standby) => db.url(standby)).join(),
    ACME_URL: db.url(db.primary, acme),
    DEAD_URL: Object.assign(new URL(db.url()), { port: await freePort() }).href,
  }
  await compile(here('server.ts'), SERVER)
  await buildWorker()
})

/** As Wrangler would: one module, and the query compiler beside it. */
async function buildWorker() {
  await build({
    entryPoints: [here('worker.ts')],
    outfile: here('generated/worker.mjs'),
    bundle: true,
    format: 'esm',
    conditions: ['workerd', 'worker'],
    external: [...builtinModules, 'node:*', 'cloudflare:*', 'pg-native'],
    banner: { js: "import { createRequire } from 'node:module'; const require = createRequire('/')" },
    tsconfigRaw: {},
    plugins: [
      {
        name: 'wasm',
        setup: (it) =>
          it.onResolve({ filter: /\.wasm\?module$/ }, ({ path, resolveDir }) => {
            copyFileSync(join(resolveDir, path.replace('?module', '')), here('generated/compiler.wasm'))
            return { path: './compiler.wasm', external: true }
          }),
      },
    ],
  })
}

function workerd(port: number) {
  const bindings = Object.entries(env).map(([name, text]) => `(name = "${name}", text = "${text}")`)
  const config = `using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (
      services = [
        (name = "main", worker = (
          modules = [(name = "worker.mjs", esModule = embed "worker.mjs"), (name = "compiler.wasm", wasm = embed "compiler.wasm")],
          compatibilityDate = "2026-06-01", compatibilityFlags = ["nodejs_compat"], bindings = [${bindings}]
        )),
        (name = "internet", network = (allow = ["127.0.0.1/32"])),
      ],
      sockets = [(name = "http", address = "127.0.0.1:${port}", http = (), service = "main")]
    );`
  writeFileSync(here('generated/config.capnp'), config)
  return [here('node_modules/@cloudflare/workerd-linux-64/bin/workerd'), 'serve', here('generated/config.capnp')]
}

describe.each<[string, (port: number) => string[]]>([
  ['Node 22', () => [here('../../node_modules/.cache/node-22/bin/node'), SERVER]],
  ['Bun', () => [here('node_modules/@oven/bun-linux-x64/bin/bun'), '--no-install', SERVER]],
  [
    'Deno',
    () => [here('node_modules/@deno/linux-x64-glibc/deno'), 'run', '--allow-all', '--cached-only', '--no-lock', SERVER],
  ],
  ['workerd, with a client for each request', workerd],
])('%s', (_, command) => {
  let app: Awaited<ReturnType<typeof start>>
  const ask = async (path: string, headers = {}) => (await fetch(app.origin + path, { headers })).text()

  beforeAll(
    async () => void (app = await start(command, __dirname, { ...env, DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1' })),
  )

  test('reads spread over the replicas', async () => {
    await times(10, () => ask('/'))
    expect(tally(await times(20, () => ask('/')))).toEqual({ 'standby-1': 10, 'standby-2': 10 })
  })

  test.each([
    ['/write', 'primary'],
    ['/batch', 'primary'],
    ['/interactive', 'primary,primary'],
  ])('%s is seen by the next request, from a replica once that has it', async (path, answer) => {
    await db.pause()
    const response = await fetch(app.origin + path)
    const headers = cookiesFrom(response)
    expect([await response.text(), await ask('/', headers)]).toEqual([answer, 'primary'])
    expect([await ask('/'), await ask('/old')]).toEqual(['primary', expect.stringMatching(/^standby/)])
    await db.resume()
    await eventually(async () => expect(await times(5, () => ask('/', headers))).not.toContain('primary'))
  })

  test('a scope chooses the source', async () => {
    expect(await ask('/scope')).toBe(acme)
  })

  test('a dead replica fails no read', async () => {
    expect(tally(await times(12, () => ask('/dead')))).toEqual({ 'standby-1': 12 })
  })

  test('it has complained of nothing', () => {
    expect(app.output().replace(/^Listening on .*\n/, '')).toBe('')
  })
})
