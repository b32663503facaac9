import { execFileSync } from 'node:child_process'
import { mkdirSync, rmSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import type { Bench } from '../support/cluster.js'
import { formatRatio } from '../support/paired.js'
import { number, table, type Row } from '../support/report.js'
import { selectedNodes } from '../support/selection.js'
import { median } from '../support/stats.js'
import { inNewProcess } from '../support/worker.js'
import type * as Schemas from '../workers/schemas.js'

export const standbys = 1

export async function run(cluster: Bench, quick: boolean) {
  const names = Array.from({ length: quick ? 20 : 1000 }, (_, index) => `tenant_${index}`)
  await cluster.primary.query('CREATE TABLE "M0" (id int)')
  for (let start = 0; start < names.length; start += 100) {
    const scripts = names.slice(start, start + 100).map(
      (name) => `CREATE SCHEMA ${name}; CREATE TABLE ${name}."M0" (id int);
        CREATE TABLE ${name}."User" (LIKE "User" INCLUDING ALL); INSERT INTO ${name}."User" SELECT * FROM "User" WHERE id <= 200;`,
    )
    await cluster.primary.query(scripts.join(''))
  }
  await cluster.waitForCatchUp()
  return [...(await readTimes(cluster, names, quick)), ...(await memory(cluster, names))]
}

async function readTimes({ urls }: Bench, names: string[], quick: boolean) {
  const rows: Row[] = []
  for (const { node, version } of selectedNodes()) {
    for (const consistency of ['strong', 'eventual'] as const) {
      const load = { urls, names, consistency, measureMs: quick ? 300 : 7000 }
      const [ofDefault, same, changing] = await inNewProcess<typeof Schemas>('schemas', node).readTimes(load)
      rows.push({
        Node: version,
        Consistency: consistency,
        'Default source, ms': number(median(ofDefault!), 2),
        'The same tenant (≤ 1.1)': formatRatio(same!, ofDefault!, (ms) => ms),
        'Another at each read (≤ 1.5)': formatRatio(changing!, ofDefault!, (ms) => ms),
      })
    }
  }
  return [
    `One caller reads a row by its id, with ${number(names.length)} schemas in a catalog, one standby and direct connections. The three ` +
      "ways share a process, and take turns of 10 reads in shuffled rounds. A ratio is the median over the rounds against the default source's time.",
    table(rows),
  ]
}

async function memory({ primary }: Bench, names: string[]) {
  const rows: Row[] = []
  for (const models of [5, 300]) {
    const folder = generate(models)
    const measure = (hasOwnClient: boolean, some: string[]) =>
      inNewProcess<typeof Schemas>('schemas').memory({
        url: primary.url,
        names: some,
        generated: join(folder, 'client'),
        hasOwnClient,
      })
    const [schema, client] = [await measure(false, names), await measure(true, names.slice(0, 20))]
    rmSync(folder, { recursive: true })
    rows.push({
      Models: models,
      'A schema, heap kB': number(schema.heap / 1000, 1),
      'A client, heap kB': number(client.heap / 1000),
      'A client, WebAssembly kB': number(client.external / 1000),
    })
  }
  return [
    'What each tenant adds after one read and full garbage collections, as a schema and as a database with a client of its own. ' +
      "A model has about ten fields. A client's heap is nearly all the graph with which Prisma finds a query's parameters, and its " +
      "WebAssembly memory is Prisma's query compiler.",
    table(rows),
  ]
}

/** Makes a client with so many models, in chains of ten, and gives its folder. */
function generate(count: number) {
  const folder = resolve(`node_modules/.cache/models-${count}`)
  const model = (index: number) =>
    [
      `model M${index} {\nid Int @id\nname String\nemail String? @unique\nn Int\nat DateTime\nok Boolean?\nextra Json?`,
      index % 10 > 0 ? `parentId Int?\nparent M${index - 1}? @relation(fields: [parentId], references: [id])` : '',
      index % 10 < 9 && index + 1 < count ? `children M${index + 1}[]` : '',
      '}\n',
    ].join('\n')
  const head =
    'generator client {\nprovider = "prisma-client-js"\noutput = "client"\n}\ndatasource db {\nprovider = "postgresql"\n}\n'
  mkdirSync(folder, { recursive: true })
  writeFileSync(
    join(folder, 'schema.prisma'),
    head + Array.from({ length: count }, (_, index) => model(index)).join(''),
  )
  const args = ['node_modules/prisma/build/index.js', 'generate', '--schema', join(folder, 'schema.prisma')]
  execFileSync(process.execPath, args, { stdio: 'ignore' })
  return folder
}
