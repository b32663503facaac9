import { setImmediate as nextTurnOfLoop } from 'node:timers/promises'
import { Pool } from '../support/clients.mjs'
import { check } from '../support/data.mjs'
import { closedLoop, cpuMicros } from '../support/load.mjs'
import { CONTENDERS } from './contenders.mjs'
import { WORKLOADS } from './workloads.mjs'

const entrants = new Map()
const checkouts = { primary: 0, replica: 0 }

/** Shared, so that contenders differ in nothing but their own code, not even in the server process that answers. */
let pools

function openPool(role, connectionString) {
  const pool = new Pool({ connectionString, max: 10 })
  // The adapter of each client adds a listener.
  return pool.setMaxListeners(0).on('acquire', () => checkouts[role]++)
}

export function add({ contender, urls, workload: name }) {
  pools ??= { primary: openPool('primary', urls.primary), replica: openPool('replica', urls.replicas[0]) }
  const workload = WORKLOADS[name]
  const made = CONTENDERS[contender.kind](pools, workload, contender)
  entrants.set(contender.label, { ...made, workload, operations: 0 })
}

export async function turn({ label, count, concurrency }) {
  const entrant = entrants.get(label)
  const { run, workload } = entrant
  // Separate requests reach an application in separate ticks, where Prisma cannot batch them.
  const staggered = concurrency > 1 && !workload.sameTick
  const last = entrant.operations + count
  const latencies = []
  checkouts.primary = checkouts.replica = 0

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

  check(checkouts[workload.role] === checkouts.primary + checkouts.replica, `${label} to use only the ${workload.role}`)
  if (!workload.sameTick) check(checkouts[workload.role] === count, `${label} to take one connection per operation`)
  return { ...measured, latencies, checkouts: checkouts[workload.role] }
}

export function verify() {
  for (const entrant of entrants.values()) entrant.verify?.(entrant.operations)
}
