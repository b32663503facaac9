import { during } from './load.mjs'
import { median, medianInterval, quantile, sum } from './stats.mjs'
import { withWorkers } from './worker.mjs'

export const TURN_MS = 20

/**
 * Gives each contender a turn of the same operations in every round, so that a slow moment of the machine hits all
 * of them alike. A contender is `{ label, kind, … }`, as workers/contenders.mjs knows them. They share one process
 * unless `isolated`. Returns each one's turns, in the order of `contenders`.
 */
export function pairedRounds({ contenders, isolated, warmUpMs, measureMs, ...load }) {
  return withWorkers(async (start) => {
    const shared = isolated ? undefined : start('turns')
    const workers = contenders.map(() => shared ?? start('turns'))
    for (const [index, contender] of contenders.entries()) await workers[index].call('add', { contender, ...load })

    const round = async (number, count) => {
      const turns = []
      for (const index of orderOf(number, contenders.length)) {
        turns[index] = await workers[index].call('turn', { label: contenders[index].label, count })
      }
      return turns
    }

    const { concurrency } = load
    let count = 2 * concurrency
    const msPerOperation = []
    for (let number = 0, goesOn = during(warmUpMs); goesOn(); number++) {
      const [first] = await round(number, count)
      msPerOperation.push(first.wallMs / count)
      count = concurrency * Math.max(2, Math.round(TURN_MS / median(msPerOperation.slice(-9)) / concurrency))
    }

    const rounds = []
    const goesOn = during(measureMs)
    while (goesOn() || rounds.length % contenders.length !== 0) rounds.push(await round(rounds.length, count))
    for (const worker of new Set(workers)) await worker.call('verify')
    return contenders.map((_, index) => rounds.map((turns) => turns[index]))
  })
}

/** A balanced Latin square. With a plain rotation, each would always inherit the garbage of the same neighbour. */
function orderOf(round, size) {
  const offset = (place) => (place % 2 === 1 ? (place + 1) / 2 : size - place / 2)
  const order = Array.from({ length: size }, (_, place) => (round + offset(place)) % size)
  return Math.floor(round / size) % 2 === 0 ? order : order.reverse()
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
