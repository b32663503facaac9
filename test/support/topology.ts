// A source without I/O, made of the real gate and the real state machine, for tests of selection.
import type { Need, ServerFacts, Topology } from '../../src/core/execute/need.js'
import { Gate } from '../../src/core/freshness/gate.js'
import { initialHealth, serverNamed } from '../../src/core/health/state.js'
import { DEFAULT_SETTINGS } from '../../src/core/options/settings.js'
import type { Settings } from '../../src/core/sources/config.js'

type Mutable<T> = { -readonly [Key in keyof T]: T[Key] }
export type Facts = Mutable<ServerFacts>

const DIRECT = { isBalanced: false, isWatched: true, isUnsure: false, canCheck: true }

export function createTopology(names: string[], given: Partial<Settings>) {
  const settings = { ...DEFAULT_SETTINGS, ...given }
  const limits = { ...settings, readOnly: false, isDefaultSource: true }
  const servers = names.map((name): Facts => ({
    name,
    weight: 1,
    isFull: false,
    setbackAt: -Infinity,
    missedAt: -Infinity,
    answeredAt: -Infinity,
    ...DIRECT,
  }))
  const topology = {
    settings,
    servers,
    health: initialHealth(limits, names[0]!),
    gate: new Gate(limits),
    hasOverflowRoom: true,
    get primary(): Facts {
      return servers.find(({ name }) => name === this.health.primary.name)!
    },
    get replicas(): Facts[] {
      return servers.filter((it) => it !== this.primary)
    },
    healthOf({ name }: Facts) {
      return serverNamed(this.health, name)
    },
  }
  return topology satisfies Topology
}

/** The first try of a read that began at `since`, and accepts old rows. */
export const needOf = (since: number, changes: Partial<Need> = {}): Need => ({
  since,
  deadline: since + 10_000,
  wakingDeadline: since + 30_000,
  primaryReason: undefined,
  replicaName: undefined,
  requirement: undefined,
  writes: undefined,
  sticking: undefined,
  lastTry: undefined,
  crowdedOut: undefined,
  preference: undefined,
  readOnly: false,
  isStrong: false,
  isTransaction: false,
  joinsPrimary: false,
  hasOverflowSlot: false,
  mayBeChecked: true,
  mayCatchUp: true,
  failedReplicas: [],
  missedReplicas: [],
  isBeyond: () => false,
  ...changes,
})

export const strongFrom = (since: number) => ({ isStrong: true, requirement: { writtenAt: since, claims: [] } })
