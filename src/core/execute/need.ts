import type { Gate } from '../freshness/gate.js'
import type { Requirement } from '../freshness/requirement.js'
import type { Health, ServerHealth } from '../health/state.js'
import type { RouteReason } from '../shared/events.js'
import type { Settings } from '../sources/config.js'

export interface ServerFacts {
  readonly name: string
  readonly weight: number
  /** Work that is sent there now would wait for a connection. */
  readonly isFull: boolean
  /** Its URL is known to lead to several servers. */
  readonly isBalanced: boolean
  /** We see each of its connections before it is used, and they all lead to the server that we ask. */
  readonly isWatched: boolean
  /** What one connection has answered may not hold for the next, so a read must check its own server. */
  readonly isUnsure: boolean
  /** Its client has transactions, without which no read can be checked. */
  readonly canCheck: boolean
  /** When it last turned out to be another server, or to have gone back. Earlier answers are void. */
  readonly setbackAt: number
  /** When it last answered the application's work. */
  readonly answeredAt: number
  /** When a checked read last found no fit server there. */
  readonly missedAt: number
}

export interface Topology {
  readonly settings: Settings
  readonly health: Health
  readonly gate: Gate
  readonly primary: ServerFacts
  readonly replicas: readonly ServerFacts[]
  /** Whether the primary has room for another of the reads that overloaded replicas turn away. */
  readonly hasOverflowRoom: boolean
  healthOf(server: ServerFacts): ServerHealth | undefined
}

/** What a read asks of a replica, besides `maxLagMs`. */
export interface Demand {
  readonly requirement: Requirement | undefined
  /** Raw SQL may write, so it needs a replica that is known to refuse writes. */
  readonly readOnly: boolean
  /** The start of the search for this try. Waits and lag count from it. */
  readonly since: number
}

export interface Need extends Demand {
  /** Why only the primary will do, if that is so. */
  readonly primaryReason: RouteReason | undefined
  /** The name that `$replica()` was given. */
  readonly replicaName: string | undefined
  readonly isTransaction: boolean
  /** Its requirement is all that was acknowledged before it began. */
  readonly isStrong: boolean
  /** False for work that must not run in a transaction of ours. */
  readonly mayBeChecked: boolean
  /** The part of the requirement that comes from its session, which the primary must meet too. */
  readonly writes: Requirement | undefined
  /** The replica that its session sticks to, and the higher requirement that any other must meet. */
  readonly sticking:
    { readonly replica: ServerFacts | undefined; readonly ofOthers: Requirement | undefined } | undefined
  /** Its statement would join one that the primary's client is about to send, and take no connection of its own. */
  readonly joinsPrimary: boolean
  /** No wait goes past this time, except that for a server which may be waking up. */
  readonly deadline: number
  readonly wakingDeadline: number

  // What its earlier tries have shown.
  readonly lastTry:
    { readonly server: ServerFacts; readonly isOnPrimary: boolean; readonly isDown: boolean } | undefined
  /** The last try that an overloaded replica turned away or left waiting. */
  readonly crowdedOut: { readonly server: ServerFacts } | undefined
  readonly failedReplicas: readonly ServerFacts[]
  /** Those that failed its check. They get another try only if `mayCatchUp`, and only within its wait. */
  readonly missedReplicas: readonly ServerFacts[]
  readonly mayCatchUp: boolean
  /** Why it should now go to the primary: a replica could not run it, or the user's strategy chose none. */
  readonly preference: RouteReason | undefined
  readonly hasOverflowSlot: boolean
  /** Whether the replica has lately failed at such an operation, which the primary then ran. */
  isBeyond(replica: ServerFacts, at: number): boolean
}

/** All that a selection depends on. */
export interface Case {
  readonly need: Need
  readonly topology: Topology
  readonly at: number
}
