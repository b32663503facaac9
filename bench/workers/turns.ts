import { setImmediate as nextTurnOfLoop } from 'node:timers/promises'
import { Pool } from 'pg'
import type { Urls } from '../support/cluster.js'
import { check } from '../support/data.js'
import { closedLoop, cpuMicros } from '../support/load.js'
import { CONTENDERS, type Contender, type Pools, type Runner } from './contenders.js'
import { WORKLOADS, type Workload, type WorkloadName } from './workloads.js'

const entrants = new Map<string, Runner & { workload: Workload; operations: number }>()
const checkouts = { primary: 0, replica: 0 }

/** Shared, so that contenders differ in nothing but their own code, not even in the server process that answers. */
let pools: Pools | undefined

function openPool(role: keyof Pools, connectionString: string) {
  const pool = new Pool({ connectionString, max: 10 })
  // The adapter of each client adds a listener.
  return pool.setMaxListeners(0).on('acquire', () => checkouts[role]++)
}

export function add({ contender, urls, workload: name }: { contender: Contender; urls: Urls; workload: WorkloadName }) {
  pools ??= { primary: openPool('primary', urls.primary), replica: openPool('replica', urls.replicas[0]!) }
  const workload: Workload = WORKLOADS[name]
  const made = CONTENDERS[contender.kind](pools, workload, contender)
  entrants.set(contender.label, { ...made, workload, operations: 0 })
}

export async function turn({ label, count, concurrency }: { label: string; count: number; concurrency: number }) {
  const entrant = entrants.get(label)!
  const { run, workload } = entrant
  // Separate requests reach an application in separate ticks, where Prisma cannot batch them.
  const staggered = concurrency > 1 && !workload.sameTick
  const last = entrant.operations + count
  const latencies: number[] = []
  checkouts.primary = checkouts.replica = 0
  if (workload.fillsHeap) globalThis.gc!({ type: 'minor' })

  const cpuBefore = cpuMicros()
  const startedAt = performance.now()
  await closedLoop(
    concurrency,
    () => entrant.operations < last,
    async () => {
      const index = entrant.operations++
      if (staggered) await nextTurnOfLoop()
      const sentAt = performance.now()
      await run(index)
      latencies.push(performance.now() - sentAt)
    },
  )
  const measured = { wallMs: performance.now() - startedAt, cpuMicros: cpuMicros() - cpuBefore }

  // The probes for `maxLagMs` take a few more connections, on both servers.
  check(checkouts[workload.role] >= (workload.sameTick ? 1 : count), `${label} to use the ${workload.role}`)
  return { ...measured, latencies }
}

export function verify() {
  for (const entrant of entrants.values()) entrant.verify?.(entrant.operations)
}
