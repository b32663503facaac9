// A transaction stays on one server behind any balancer or pooler. So where a URL may lead to several servers, a read
// runs in one, after the server has said there how far it is.
import type { Reading } from '../freshness/position-reader.js'
import { ignore } from '../shared/awaitable.js'
import { UnavailableError } from '../shared/errors.js'
import { now, TIMED_OUT, within } from '../shared/time.js'
import type { Cluster } from '../sources/cluster.js'
import { isOutage, type Connection, type Query } from '../sources/connection.js'
import type { Server } from '../sources/server.js'
import type { Source } from '../sources/source.js'
import type { Demand } from './need.js'
import type { Lease, Operation } from './operation.js'
import { isMemberFit } from './standing.js'

/** How many connections one read tries. */
const MAX_LEASES = 3
/** For each but the first. The read holds the earlier ones meanwhile, so it must not wait long, or at all for a full pool. */
const NEXT_LEASE_MS = 100

/** Ends a try whose member lacks what the read needs. The read then goes elsewhere. */
export class FailedCheck extends UnavailableError {
  /** The member was only behind. */
  readonly mayCatchUp: boolean

  constructor(mayCatchUp = false) {
    super('NO_REPLICA_AVAILABLE', 'No server behind the balanced URL was fresh enough for this read. Try again later.')
    this.mayCatchUp = mayCatchUp
  }
}

/** A connection, and what its server has said on it. */
interface Member {
  readonly lease: Lease
  readonly reading: Reading
}

/** Which of a pool's connections to take. */
type Choice = 'any' | 'longest-idle'

/** The first connection of reads that the client would join into one statement, which they share. */
const shared = new WeakMap<Connection, Map<string, Borrowed>>()

class Borrowed {
  readonly member: Promise<Member>
  isShared = false
  #users = 1

  constructor(source: Source, server: Server, operation: Operation, choice: Choice) {
    if (choice === 'longest-idle') server.connection.driverPool?.rotate?.()
    this.member = leaseOn(source, server, operation).then(async (lease) => {
      try {
        const reading = await readMember(source.cluster, server, lease.queryRow, operation.kind === 'raw-query')
        return { lease, reading }
      } catch (error) {
        lease.end()
        throw error
      }
    })
  }

  share(): this {
    this.isShared = true
    this.#users++
    return this
  }

  giveBack(): void {
    if (--this.#users === 0) this.member.then(({ lease }) => lease.end(), ignore)
  }
}

/** Calls `send` with a connection to a member that is fit, or rejects with `FailedCheck`. */
export async function withFitMember(
  source: Source,
  server: Server,
  operation: Operation,
  demand: Demand,
  send: (lease: Lease) => Promise<unknown>,
): Promise<unknown> {
  const unfit: Borrowed[] = []
  let borrowed = borrow(source, server, operation, 'any')
  try {
    let member: Member | typeof TIMED_OUT = await orFailedCheck(server, borrowed.member)
    for (let triesLeft = MAX_LEASES - 1; member !== TIMED_OUT; triesLeft--) {
      if (isFitNow(source.cluster, server, member.reading, demand)) {
        // The pool of `pg` hands out the connection that came back last, which should be the fit one.
        for (const it of unfit.splice(0)) it.giveBack()
        return await (borrowed.isShared ? unlessSpoiled(server, send(member.lease)) : send(member.lease))
      }
      if (!server.isBalanced || triesLeft === 0 || server.connection.driverPool?.isFull) break
      unfit.push(borrowed)
      // The last try takes the connection that has been idle longest, or every read would meet the same unfit ones.
      borrowed = borrow(source, server, operation, triesLeft === 1 ? 'longest-idle' : 'any')
      member = await within(NEXT_LEASE_MS, borrowed.member, true).catch((): typeof TIMED_OUT => TIMED_OUT)
    }
    throw miss(server)
  } finally {
    for (const it of [...unfit, borrowed]) it.giveBack()
  }
}

/** For a transaction that has begun, and has read nothing yet. It rejects with `FailedCheck` if its member is not fit. */
export async function checkMember(cluster: Cluster, server: Server, query: Query, demand: Demand): Promise<void> {
  const reading = await orFailedCheck(server, readMember(cluster, server, query, false))
  if (!isFitNow(cluster, server, reading, demand)) throw miss(server)
}

/**
 * In a shared transaction, one read's error can fail the others or, on Prisma 6, leave them without a result. So they
 * all go elsewhere, where each gets its own outcome.
 */
async function unlessSpoiled(server: Server, answer: Promise<unknown>): Promise<unknown> {
  const result = await orFailedCheck(server, answer)
  if (result === undefined) throw new FailedCheck()
  return result
}

function borrow(source: Source, server: Server, operation: Operation, choice: Choice): Borrowed {
  const { batchKey } = operation
  if (batchKey === undefined) return new Borrowed(source, server, operation, choice)
  const connection = source.connectionTo(server)
  const ofClient = shared.get(connection) ?? shared.set(connection, new Map()).get(connection)!
  const known = ofClient.get(batchKey)
  if (known) return known.share()
  const borrowed = new Borrowed(source, server, operation, choice)
  ofClient.set(batchKey, borrowed)
  process.nextTick(() => ofClient.delete(batchKey))
  return borrowed
}

/** An adapter without transactions refuses one by itself, with an error that has no code. */
export function leaseOn(source: Source, server: Server, operation: Operation): Promise<Lease> {
  return operation.lease(source.connectionTo(server)).catch((error: unknown) => {
    const { fault, code } = server.diagnose(error)
    if (fault === 'query' && code === undefined && !server.connection.driverPool) server.canCheck = false
    throw error
  })
}

async function readMember(cluster: Cluster, server: Server, query: Query, needsRole: boolean): Promise<Reading> {
  // A heartbeat is read from the same snapshot as the read, or from an earlier one.
  const usesHeartbeat = cluster.settings.freshness === 'heartbeat'
  // To save a round trip, the member is taken to hold the same database as the last one that was probed.
  const known = usesHeartbeat && !needsRole && cluster.healthOf(server)?.reading
  const heartbeat = known && (await server.reader.heartbeat.read(server.connection, query, false))
  if (known && heartbeat) return { ...known, instance: undefined, heartbeat }

  const askedAt = now()
  const reading = await server.readInTransaction(query)
  cluster.questions.noteAnswer(server, reading, askedAt)
  // A position counts only if it was known before the read's snapshot was taken.
  const { renewSnapshotSql } = server.connection.reader
  if (!usesHeartbeat && reading.keepsSnapshot && renewSnapshotSql) await query(renewSnapshotSql)
  return reading
}

function isFitNow(cluster: Cluster, server: Server, reading: Reading, demand: Demand): boolean {
  const at = now()
  const progress = cluster.gate.progressOfMember(reading, at)
  const isFit = progress !== undefined && isMemberFit(demand, cluster, progress, at)
  // A read that needs no write says nothing of the members that sessions have missed.
  if (isFit && demand.requirement) server.missedAt = -Infinity
  return isFit
}

function miss(server: Server): FailedCheck {
  server.noteAnswer()
  server.missedAt = now()
  return new FailedCheck(true)
}

/** An outage is the server's, and is handled as for any read. Any other error only leaves the member unknown. */
function orFailedCheck<T>(server: Server, work: Promise<T>): Promise<T> {
  return work.catch((error: unknown) => {
    throw isOutage(server.diagnose(error).fault) ? error : new FailedCheck()
  })
}
