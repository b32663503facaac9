// Usage: npm run bench -- [section…] [--quick]
// In overhead, application, strong, writes and schemas, BENCH_NODE=20 chooses one major version of Node, and BENCH_CASE keeps
// the rows whose title matches a regular expression, as in BENCH_CASE='^transaction|computed'. In strong, a title is
// the table's heading and the load, as in 'PostgreSQL: busy, 16 callers'. In fleet, it is each, across or migrate.
// Tables go to stdout as Markdown, and progress to stderr.
import { withCluster, type Bench } from './support/cluster.js'
import { describeMachine } from './support/machine.js'
import { compileWorkers } from './support/worker.js'

interface Section {
  standbys: number
  settings?: Record<string, string | number>
  run(cluster: Bench, quick: boolean): Promise<string[]>
}

const SECTIONS = [
  'overhead',
  'application',
  'strong',
  'writes',
  'values',
  'heap',
  'consistency',
  'hosting',
  'failover',
  'recovery',
  'balancing',
  'scaling',
  'sources',
  'schemas',
  'atomic',
  'fleet',
  'prisma8',
]

async function main(args: string[]) {
  const quick = args.includes('--quick')
  const names = args.filter((arg) => arg !== '--quick')
  const unknown = names.find((name) => !SECTIONS.includes(name))
  if (unknown !== undefined) {
    console.error(`Unknown argument "${unknown}". Give --quick, or any of: ${SECTIONS.join(', ')}.`)
    process.exit(2)
  }

  await compileWorkers()
  console.log(await withCluster({ standbys: 0 }, describeMachine))
  if (quick) console.log('\nThis is a smoke run (`--quick`): it is too short for its figures to mean anything.')

  for (const name of names.length > 0 ? new Set(names) : SECTIONS) {
    const startedAt = performance.now()
    const { run, standbys, settings }: Section = await import(`./sections/${name}.ts`)
    // A cluster for each section, since some crash or delay its servers.
    const blocks = await withCluster({ standbys, settings }, (cluster) => run(cluster, quick))
    console.log(`\n## ${name[0]!.toUpperCase()}${name.slice(1)}\n\n${blocks.join('\n\n')}`)
    console.error(`[${name} took ${Math.round((performance.now() - startedAt) / 1000)} s]`)
  }
}

void main(process.argv.slice(2))
