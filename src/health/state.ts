import { Ledger } from '../freshness/ledger.js'
import type { Reading } from '../freshness/position-reader.js'
import type { Position } from '../freshness/position.js'
import { UNKNOWN_PROGRESS, type History, type Progress } from '../freshness/progress.js'
import type { ReplicaState } from '../shared/events.js'
import type { Failure } from './evidence.js'

export const NEVER = -Infinity

export interface Limits {
  readonly maxLagMs: number | undefined
  readonly windowMs: number
  readonly freshness: 'auto' | 'window'
  readonly followPrimary: boolean
  /** Its primary may well be a standby. */
  readonly readOnly: boolean
}

/** What has come of a probe on one of its two lines: the application's pool, or a spare connection. */
export type LineState = 'unasked' | 'pending' | 'answered' | 'crowded' | 'greeted' | 'refused' | 'absent'

export interface Probe {
  readonly askedAt: number
  readonly pool: LineState
  readonly spare: LineState
  readonly failure?: Failure
}

/** What comparing a standby with its primary has shown. */
export interface Fork {
  /** Where it stood when it was found to be on another history. */
  readonly at?: Position | undefined
  /** The running primary that it has been compared with. */
  readonly checkedOn?: string | undefined
  /** Its earliest position that the primary has not been seen to reach. */
  readonly unconfirmed?: { readonly position: Position; readonly heardAt: number }
  /** Its positions do not count until the primary has been asked again. */
  readonly isInDoubt?: boolean
}

/** Every time is on one monotonic clock. That of a probe is when it was asked, so what it says holds from then on. */
export interface ServerHealth {
  readonly name: string

  /** A busy server is alive, but its pool gives no answers at the moment. */
  verdict: 'up' | 'busy' | 'down'
  /** Why it is not up, since when, and after how many probes. */
  trouble: { readonly failure: Failure; readonly since: number; readonly probes: number } | undefined
  /** The last time that a connection to it broke. It may have restarted, so what was read before is void. */
  doubtedAt: number
  /** Since when it has had work and given no answer. */
  silentSince: number

  /** A probe is due: at once, or after the primary's and at the pace of the replica's lag. */
  wanted: 'now' | 'soon' | undefined
  probe: Probe | undefined
  askedAt: number
  judgedAt: number
  hasSpare: boolean
  /** The probes that its pool has not answered, each of which may hold a connection. */
  unanswered: readonly number[]

  reading: Reading | undefined
  readAt: number
  /** When that reading arrived. */
  heardAt: number
  /** The last reading that had a position. */
  positionAt: number
  /** The least time that it took, or is taking, over the latest change. */
  delayMs: number
  wasStandby: boolean
  /** False until a replica that missed its connection test is seen to hold the primary's database. */
  isVouched: boolean
  /** It had more of the primary's own transactions than the primary had afterwards, which has thus lost its history. */
  isAhead: boolean
  fork: Fork
  writableSince: number
  /** The leader that took over while this server was not known to follow. */
  deposedBy: Pick<Reading, 'term' | 'cluster' | 'origins'> | undefined

  /** These follow from the rest. */
  state: ReplicaState
  cause: string | undefined
  progress: Progress
}

/** All that is known of one source. `step` never changes one: it makes another. */
export interface Health {
  readonly limits: Limits
  /** The first is the one that was given as the primary. */
  servers: ServerHealth[]
  primary: ServerHealth
  history: History
  /** With `followPrimary`: whether the primary is known to lead, and the running server that was last seen to. */
  isLed: boolean
  tenure: string | undefined
  /** Whether the primary's address has ever led to a server that takes writes, and to which one last. */
  writer: { readonly instance: string | undefined } | undefined
  steppedAt: number
  wroteAt: number
  usedAt: number
  hungUpAt: number
}

export function initialHealth(limits: Limits, primaryName: string): Health {
  const primary = initialServer(primaryName)
  return {
    limits,
    servers: [primary],
    primary,
    history: { written: new Ledger(), sent: new Ledger() },
    isLed: !limits.followPrimary,
    tenure: undefined,
    writer: undefined,
    steppedAt: NEVER,
    wroteAt: NEVER,
    usedAt: NEVER,
    hungUpAt: NEVER,
  }
}

export function initialServer(name: string): ServerHealth {
  return {
    name,
    verdict: 'up',
    trouble: undefined,
    doubtedAt: NEVER,
    silentSince: Infinity,
    wanted: undefined,
    probe: undefined,
    askedAt: NEVER,
    judgedAt: NEVER,
    hasSpare: false,
    unanswered: [],
    reading: undefined,
    readAt: NEVER,
    heardAt: NEVER,
    positionAt: NEVER,
    delayMs: 0,
    wasStandby: false,
    isVouched: true,
    isAhead: false,
    fork: {},
    writableSince: Infinity,
    deposedBy: undefined,
    state: 'up',
    cause: undefined,
    progress: UNKNOWN_PROGRESS,
  }
}

export function serverNamed({ servers }: Health, name: string): ServerHealth | undefined {
  return servers.find((server) => server.name === name)
}

/** What it last said of itself, unless it has failed since. */
export function readingOf({ reading, readAt, doubtedAt }: ServerHealth): Reading | undefined {
  return readAt >= doubtedAt ? reading : undefined
}
