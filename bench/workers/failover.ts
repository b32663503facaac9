import { setTimeout as sleep } from 'node:timers/promises'
import { connectOfficial, connectOurs, type Client } from '../support/clients.js'
import type { Urls } from '../support/cluster.js'
import { check, WrongAnswer } from '../support/data.js'
import { closedLoop, during } from '../support/load.js'
import { seenRead } from './seen-read.js'

interface Load {
  urls: Urls
  approach: 'official' | 'ours'
  concurrency: number
  warmUpMs: number
  measureMs: number
}

const emptyTally = () => ({ answered: 0, failed: 0, onPrimary: 0, slowestMs: 0, servers: new Set<string>() })

let tally = emptyTally()
let goesOn = () => true
let load: Promise<unknown>

/** Resolves after the warm-up, and leaves the load running so that the crash meets reads in flight. */
export async function start({ urls, approach, concurrency, warmUpMs, measureMs }: Load) {
  const prisma = await { official: connectOfficial, ours: connectOurs }[approach](urls)
  load = closedLoop(
    concurrency,
    () => goesOn(),
    () => read(prisma),
  )
  await sleep(warmUpMs)
  tally.servers.delete('primary')
  check(tally.failed === 0 && tally.servers.size === urls.replicas.length, 'every standby to answer before the crash')
  tally = emptyTally()
  goesOn = during(measureMs)
}

export async function finish() {
  await load
  return tally
}

async function read(prisma: Client) {
  const sentAt = performance.now()
  try {
    const server = await seenRead(prisma)
    tally.answered++
    tally.servers.add(server)
    if (server === 'primary') tally.onPrimary++
  } catch (error) {
    if (error instanceof WrongAnswer) throw error
    tally.failed++
  }
  tally.slowestMs = Math.max(tally.slowestMs, performance.now() - sentAt)
}
