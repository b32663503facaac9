import { now } from '../shared/time.js'
import { ALL_SOURCES, parseToken, type TokenEntry } from './token.js'

/** How long a token is believed if no server can confirm its position. */
const BELIEF_MS = 60_000

const MAX_FIRST_ARRIVALS = 10_000

/** A write made elsewhere, known from a token. */
export interface Claim extends TokenEntry {
  /** If the token is honest, the write ended before this time. No wall clock has a part in it. */
  readonly receivedAt: number
  /** `time` on our clock, and so wrong by as much as the two wall clocks differ. */
  readonly writtenAt: number
}

/** What a replica must have replayed to serve a read. */
export interface Requirement {
  readonly writtenAt: number
  readonly claims: readonly Claim[]
}

const firstArrivals = new Map<string, number>()

export function toClaim(entry: TokenEntry, at = now(), wallTime = Date.now()): Claim {
  const { source, time, position } = entry
  const writtenAt = at - (wallTime - time)
  const receivedAt = position ? at : Math.min(at, Math.max(firstArrivalOf(entry, at), writtenAt) + BELIEF_MS)
  return { source, time, position, receivedAt, writtenAt }
}

export function claimsOf(token: unknown): Claim[] {
  return parseToken(token).map((entry) => toClaim(entry))
}

/** Stands for all that anybody has committed so far. */
export function claimOfEverything(): Claim {
  const at = now()
  return { source: ALL_SOURCES, time: Date.now(), position: undefined, receivedAt: at, writtenAt: at }
}

export function isRecent({ writtenAt }: Claim, at: number): boolean {
  return Math.abs(at - writtenAt) <= BELIEF_MS
}

/** The time of its last write, as far as clocks can tell. */
export function latestOf({ writtenAt, claims }: Requirement): number {
  return Math.max(writtenAt, ...claims.map((claim) => Math.min(claim.receivedAt, claim.writtenAt)))
}

/** Keeps the newest claims. One claim on all sources, without a position, stands for the others. */
export function foldClaims(claims: Claim[], max: number): Claim[] {
  if (claims.length <= max) return claims
  const old = claims.slice(0, -max / 2)
  const latest = (field: 'time' | 'receivedAt' | 'writtenAt'): number => Math.max(...old.map((it) => it[field]))
  const times = { time: latest('time'), receivedAt: latest('receivedAt'), writtenAt: latest('writtenAt') }
  return [{ source: ALL_SOURCES, position: undefined, ...times }, ...claims.slice(old.length)]
}

/**
 * An entry without a position asks for all that the primary had when it arrived. A browser sends the same entry with
 * every request, and would never get back to the replicas if each arrival counted.
 */
function firstArrivalOf({ source, time }: TokenEntry, at: number): number {
  const key = `${source}-${time}`
  if (!firstArrivals.has(key)) {
    if (firstArrivals.size >= MAX_FIRST_ARRIVALS) firstArrivals.clear()
    firstArrivals.set(key, at)
  }
  return firstArrivals.get(key)!
}
