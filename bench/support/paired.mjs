import { during } from './load.mjs'
import { seededRandom, shuffled } from './random.mjs'
import { median, medianInterval, quantile, sum } from './stats.mjs'
import { withWorkers } from './worker.mjs'

/** Short enough that most turns meet neither a garbage collection nor a disturbance from outside. */
export const TURN_MS = 5

/** V8 optimizes after a number of calls, and with many callers that number is reached soonest. */
const WARM_UP_CONCURRENCY = 32

/**
 * Gives each contender a turn of the same operations in every round, so that a slow moment of the machine hits all
 * of them alike. A contender is `{ label, kind, … }`, as workers/contenders.mjs knows them. They share one process
 * unless `isolated`. For each stage, `{ concurrency, measureMs }`, returns each contender's turns.
 */
export function pairedRounds({ contenders, isolated, urls, workload, warmUpMs, stages }) {
  return withWorkers(async (start) => {
    const shared = isolated ? undefined : start('turns')
    const entrants = contenders.map((contender) => ({ contender, worker: shared ?? start('turns') }))
    for (const { contender, worker } of entrants) await worker.call('add', { contender, urls, workload })

    await play(entrants, WARM_UP_CONCURRENCY, 0.8 * warmUpMs)
    const results = []
    for (const { concurrency, measureMs } of stages) {
      await play(entrants, concurrency, (0.2 * warmUpMs) / stages.length)
      results.push(await play(entrants, concurrency, measureMs))
    }
    for (const { worker } of entrants) await worker.call('verify')
    return results
  })
}

async function play(entrants, concurrency, durationMs) {
  const turns = entrants.map(() => [])
  const random = seededRandom('order')
  const goesOn = during(durationMs)
  while (goesOn()) {
    const count = turnSize(turns[0], concurrency)
    // Everyone takes every place once. In a fixed rotation, garbage collections fall into step and hit the same one.
    const order = shuffled([...entrants.keys()], random)
    for (const shift of shuffled([...entrants.keys()], random)) {
      for (const index of [...order.slice(shift), ...order.slice(0, shift)]) {
        const { contender, worker } = entrants[index]
        turns[index].push(await worker.call('turn', { label: contender.label, count, concurrency }))
      }
    }
  }
  return turns
}

function turnSize(earlier, concurrency) {
  const fitting = earlier.slice(-20).map(({ latencies, wallMs }) => (latencies.length * TURN_MS) / wallMs)
  const perCaller = fitting.length === 0 ? 0 : Math.round(median(fitting) / concurrency)
  return concurrency * Math.max(2, perCaller)
}

export function summarise(turns, baseline) {
  const total = (key) => sum(turns.map((turn) => turn[key]))
  const latencies = turns.flatMap((turn) => turn.latencies)
  const ratios = turns.map((turn, round) => turn.cpuMicros / baseline[round].cpuMicros)
  return {
    cpuMicros: total('cpuMicros') / latencies.length,
    ratio: median(ratios),
    interval: medianInterval(ratios),
    perSecond: (1000 * latencies.length) / total('wallMs'),
    p50: quantile(latencies, 0.5),
    p99: quantile(latencies, 0.99),
    checkouts: total('checkouts') / latencies.length,
  }
}
