import { seeded } from '../../test/support/random.js'
import type { Contender } from '../workers/contenders.js'
import type * as Turns from '../workers/turns.js'
import type { WorkloadName } from '../workers/workloads.js'
import type { Urls } from './cluster.js'
import { during } from './load.js'
import { withMargin } from './report.js'
import { median, medianInterval, quantile, sum } from './stats.js'
import { withWorkers, type Remote } from './worker.js'

/** Short enough that most turns meet neither a garbage collection nor a disturbance from outside. */
export const TURN_MS = 5

/** V8 optimizes after a number of calls, and with many callers that number is reached soonest. */
const WARM_UP_CONCURRENCY = 32
const WARM_UP_ROUNDS = 20

export type Turn = Awaited<ReturnType<typeof Turns.turn>>

export interface Rounds {
  contenders: Contender[]
  urls: Urls
  workload: WorkloadName
  /** For each contender. */
  warmUpOperations: number
  stages: { concurrency: number; measureMs: number }[]
  node?: string
}

interface Entrant {
  label: string
  worker: Remote<typeof Turns>
}

/**
 * Gives each contender a turn of the same operations in every round, so that a slow moment of the machine hits all
 * of them alike. For each stage, returns each contender's turns.
 */
export function pairedRounds({ contenders, node, urls, workload, warmUpOperations, stages }: Rounds) {
  return withWorkers(async (start) => {
    const workers = new Map<Contender['process'], Entrant['worker']>()
    const entrants: Entrant[] = []
    for (const contender of contenders) {
      const worker = workers.get(contender.process) ?? start<typeof Turns>('turns', node)
      workers.set(contender.process, worker)
      await worker.add({ contender, urls, workload })
      // A source's first reads wait for its servers together, and would be batched.
      await worker.turn({ label: contender.label, count: 2, concurrency: 1 })
      entrants.push({ label: contender.label, worker })
    }

    const count = Math.ceil(warmUpOperations / WARM_UP_ROUNDS)
    for (let round = 0; round < WARM_UP_ROUNDS; round++)
      for (const { label, worker } of entrants) await worker.turn({ label, count, concurrency: WARM_UP_CONCURRENCY })

    const results: Turn[][][] = []
    for (const { concurrency, measureMs } of stages) {
      await play(entrants, concurrency, 0.2 * measureMs)
      results.push(await play(entrants, concurrency, measureMs))
    }
    for (const { worker } of entrants) await worker.verify()
    return results
  })
}

/** The order of `count` entrants in each round, for as long as `goesOn` holds. */
export function* shuffledRounds(count: number, goesOn: () => boolean) {
  const random = seeded('order')
  const shuffled = () =>
    Array.from({ length: count }, (_, index) => ({ index, key: random() }))
      .sort((a, b) => a.key - b.key)
      .map(({ index }) => index)
  while (goesOn()) {
    // Everyone takes every place once. In a fixed rotation, garbage collections fall into step and hit the same one.
    const order = shuffled()
    for (const shift of shuffled()) yield [...order.slice(shift), ...order.slice(0, shift)]
  }
}

async function play(entrants: Entrant[], concurrency: number, durationMs: number) {
  const turns = entrants.map((): Turn[] => [])
  for (const order of shuffledRounds(entrants.length, during(durationMs))) {
    const count = turnSize(turns[0]!, concurrency)
    for (const index of order) {
      const { label, worker } = entrants[index]!
      turns[index]!.push(await worker.turn({ label, count, concurrency }))
    }
  }
  return turns
}

function turnSize(earlier: Turn[], concurrency: number) {
  const fitting = earlier.slice(-20).map(({ latencies, wallMs }) => (latencies.length * TURN_MS) / wallMs)
  const perCaller = fitting.length === 0 ? 0 : Math.round(median(fitting) / concurrency)
  return concurrency * Math.max(Math.min(concurrency, 2), perCaller)
}

/** The median, over the rounds, of the ratio of a figure to the baseline's in the same round. */
export function pairedRatio<T>(turns: T[], baseline: T[], figure: (turn: T) => number) {
  const ratios = turns.map((turn, round) => figure(turn) / figure(baseline[round]!))
  return { ratio: median(ratios), interval: medianInterval(ratios) }
}

export function formatRatio<T>(turns: T[], baseline: T[], figure: (turn: T) => number) {
  const { ratio, interval } = pairedRatio(turns, baseline, figure)
  return withMargin(ratio, interval)
}

export function summarise(turns: Turn[], baseline: Turn[]) {
  const latencies = turns.flatMap((turn) => turn.latencies)
  return {
    cpuMicros: sum(turns.map((turn) => turn.cpuMicros)) / latencies.length,
    ...pairedRatio(turns, baseline, (turn) => turn.cpuMicros),
    p50: quantile(latencies, 0.5),
  }
}
