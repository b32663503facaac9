import type { Ledger } from './ledger.js'
import type { PositionReader, Reading } from './position-reader.js'
import { covers, type Position } from './position.js'
import type { Claim, Requirement } from './session.js'

/** A restarted standby can come back behind where it was, so what we know of a replica expires. */
const TRUST_MS = 2000

/** The longest that a token is honoured when the primary does not confirm its position. */
const UNCONFIRMED_CLAIM_MS = 60_000

const LAG_SHOWN_MS = 15_000

/** The primary's side of the comparison. */
export interface History {
  readonly written: Ledger
  readonly sent: Ledger
  latest: Reading | undefined
}

/** How far one replica has come, and so which reads it may serve. */
export class Progress {
  readonly #history: History
  readonly #windowMs: number
  readonly #windowOnly: boolean
  #method: PositionReader['method'] | undefined
  #replayed: Position | undefined
  #readOnly = false
  #measuredAt = -Infinity
  #caughtUpTo = -Infinity
  #levelAt = -Infinity
  #lagMs: number | undefined

  constructor(history: History, windowMs: number, windowOnly: boolean) {
    this.#history = history
    this.#windowMs = windowMs
    this.#windowOnly = windowOnly
    if (windowOnly) this.#method = 'window'
  }

  /** Unknown until the replica and its primary have both answered a probe. */
  get method(): PositionReader['method'] | undefined {
    return this.#method
  }

  update(reading: Reading, method: PositionReader['method'], askedAt: number, at: number): void {
    const { written, sent, latest: primary } = this.#history
    this.forget()
    this.#measuredAt = askedAt
    this.#readOnly = reading.readOnly
    if (!primary || this.#windowOnly) return
    if (!primary.written || !reading.replayed || reading.instance === primary.instance) {
      this.#method = 'window'
      return
    }

    this.#method = method
    this.#replayed = reading.replayed
    this.#caughtUpTo = written.standingOf(reading.replayed).caughtUpTo
    // Lag counts from what the primary can send: an idle one may hold back WAL that has no commit in it.
    const { caughtUpTo, behindSince } = sent.standingOf(reading.waitingAt ?? reading.replayed)
    this.#levelAt = caughtUpTo
    this.#lagMs = behindSince === undefined ? 0 : at - behindSince
  }

  forget(): void {
    this.#replayed = this.#lagMs = undefined
    this.#measuredAt = this.#caughtUpTo = this.#levelAt = -Infinity
    this.#readOnly = false
  }

  lagMs(at: number): number | undefined {
    return at - this.#measuredAt <= LAG_SHOWN_MS ? this.#lagMs : undefined
  }

  isTrusted(at: number): boolean {
    return at - this.#measuredAt <= TRUST_MS
  }

  isReadOnly(at: number): boolean {
    return this.#readOnly && this.isTrusted(at)
  }

  /** Lag cannot be measured by a time window, so it does not count against such a replica. */
  isWithinLag(maxLagMs: number, at: number): boolean {
    return this.#method === 'window' || (this.isTrusted(at) && at - this.#levelAt <= maxLagMs)
  }

  /** Whether more probing could show that the replica has replayed what ended at `time`. */
  isChasing(time: number): boolean {
    return this.#method !== 'window' && this.#caughtUpTo <= time
  }

  satisfies({ writtenAt, claims }: Requirement, at: number): boolean {
    if (this.#method === 'window') {
      const horizon = at - this.#windowMs
      return writtenAt < horizon && claims.every((claim) => claim.writtenAt < horizon)
    }
    if (!this.isTrusted(at)) return false
    const hasOwnWrites = writtenAt === -Infinity || this.#caughtUpTo > writtenAt
    return hasOwnWrites && claims.every((claim) => this.#honours(claim, at))
  }

  #honours({ position, receivedAt, writtenAt }: Claim, at: number): boolean {
    if (this.#caughtUpTo > receivedAt) return true
    if (position) {
      if (this.#replayed && covers(this.#replayed, position)) return true
      const primary = this.#history.written.positionAfter(receivedAt)
      if (primary ? covers(primary, position) : at - receivedAt <= UNCONFIRMED_CLAIM_MS) return false
    }
    return at - writtenAt > UNCONFIRMED_CLAIM_MS
  }
}
