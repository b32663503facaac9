import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { CLIENT_MODULE, createProject } from '../../test/support/cli-project.js'
import type { Bench } from '../support/cluster.js'
import { check } from '../support/data.js'
import { formatRatio } from '../support/paired.js'
import { mebibytes, number, table, type Row } from '../support/report.js'
import { selectedCases } from '../support/selection.js'
import { median } from '../support/stats.js'
import { inNewProcess } from '../support/worker.js'
import type * as Fleet from '../workers/fleet.js'

export const standbys = 0

const TEMPLATE = `
  CREATE TABLE "Order" AS SELECT n AS id, n * 7919 % 1000 AS total, n AS "userId" FROM generate_series(1, 200) n;
  CREATE INDEX ON "Order" (total DESC, id);
  CREATE TABLE "User" (id int, email text UNIQUE, name text COLLATE "en-x-icu" UNIQUE, password text, age int, data jsonb, "deletedAt" timestamp);`
const USERS = `INSERT INTO "User" (id, email, name, age)
  SELECT n, md5(current_database() || n), md5(n || current_database()), 0 FROM generate_series(1, 200) n`

export async function run(cluster: Bench, quick: boolean) {
  const { primary } = cluster
  const parts = selectedCases([
    { title: 'each', databases: 1000, run: fanOut },
    { title: 'across', databases: 4, run: mergedPage },
    { title: 'migrate', databases: 200, run: migrate },
  ])
  const count = quick ? 20 : Math.max(...parts.map(({ databases }) => databases))
  const names = Array.from({ length: count }, (_, index) => `tenant_${index}`)
  await primary.query('CREATE DATABASE model')
  await primary.query(TEMPLATE, { database: 'model' })
  for (const name of names) await primary.query(`CREATE DATABASE ${name} TEMPLATE model STRATEGY file_copy`)
  const blocks: string[] = []
  for (const part of parts) blocks.push(...(await part.run(cluster, names, quick)))
  return blocks
}

async function fanOut({ primary }: Bench, names: string[]) {
  const rows: Row[] = []
  for (const callers of [1, 3]) {
    const { before, after, peak } = await inNewProcess<typeof Fleet>('fleet').fanOut({
      url: primary.url,
      names,
      callers,
    })
    rows.push({
      Callers: callers,
      Seconds: number(after.ms / 1000, 1),
      Failed: after.failed,
      'Peak connections': peak,
      'Heap MiB before': mebibytes(before.heapUsed),
      'Heap MiB after': mebibytes(after.heapUsed),
      'RSS MiB before': mebibytes(before.rss, 0),
      'RSS MiB after': mebibytes(after.rss, 0),
    })
  }
  return [
    `\`each\` counts the rows of a table in each of ${number(names.length)} databases of a catalog, with default options. ` +
      'Memory is measured after garbage collections, first after a pass over a tenth of the databases. The server counts ' +
      'the connections every 20 ms.',
    table(rows),
  ]
}

async function mergedPage({ primary }: Bench, all: string[], quick: boolean) {
  const names = all.slice(0, 4)
  for (const database of names) await primary.query(USERS, { database })
  const measureMs = quick ? 300 : 8000
  const results = await inNewProcess<typeof Fleet>('fleet').mergedPage({ url: primary.url, names, measureMs })
  const rows = results.map(({ order, byHand, merged }) => ({
    'Sorted by': order,
    'By hand, ms': number(median(byHand), 2),
    '`across`, ms': number(median(merged), 2),
    Ratio: formatRatio(merged, byHand, (ms) => ms),
  }))
  return [
    'A page of 20 rows over 4 shards. "By hand" sends the same four queries in parallel on plain clients, and does not sort ' +
      'their rows. The two take turns in shuffled order, and the ratio is the median over the rounds.',
    table(rows),
  ]
}

async function migrate({ primary }: Bench, names: string[], quick: boolean) {
  const [count, listed] = quick ? [2, 10] : [20, 200]
  const project = await createProject()
  project.write('src/db.ts', CLIENT_MODULE)
  project.setMigrations({ '1_first': 'CREATE TABLE first (id int PRIMARY KEY);' })

  const emptyDatabases = async (prefix: string) => {
    const databases = Array.from({ length: count }, (_, index) => `${prefix}_${index}`)
    for (const name of databases) await primary.query(`CREATE DATABASE ${name}`)
    return databases.map((name) => primary.urlFor(name))
  }
  const command = async (name: string, [first, ...others]: string[], exitCode: number) => {
    const env = { DATABASE_URL: first, TENANTS: JSON.stringify({ ...others }) }
    const { code } = await project.run(['migrate', name, '--client', 'src/db.ts'], env)
    check(code === exitCode, `the exit code ${exitCode}`)
  }
  const loop = (urls: string[]) => {
    const script = 'for url; do DATABASE_URL=$url node node_modules/prisma/build/index.js migrate deploy || exit; done'
    const env = { ...process.env, CHECKPOINT_DISABLE: '1' }
    return promisify(execFile)('sh', ['-c', script, 'sh', ...urls], { cwd: project.folder, env })
  }
  const timed = async (work: () => Promise<unknown>) => {
    const startedAt = performance.now()
    await work()
    return number((performance.now() - startedAt) / 1000, 1)
  }

  try {
    const [ours, looped] = [await emptyDatabases('ours'), await emptyDatabases('looped')]
    await command('status', ours, 1)
    const rows: Row[] = []
    for (const state of ['one migration behind', 'up to date']) {
      rows.push({
        [`${count} databases`]: state,
        '`migrate deploy`, s': await timed(() => command('deploy', ours, 0)),
        'Shell loop, s': await timed(() => loop(looped)),
      })
    }
    const status = await timed(() =>
      command(
        'status',
        names.slice(0, listed).map((it) => primary.urlFor(it)),
        1,
      ),
    )
    return [
      `\`rw-split migrate status\` takes ${status} s for ${listed} databases. The shell loop below runs ` +
        '`prisma migrate deploy` for one database after another. Each figure is from one run.',
      table(rows),
    ]
  } finally {
    project.remove()
  }
}
