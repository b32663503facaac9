import { claimsOf, foldClaims, type Claim } from '../freshness/requirement.js'
import { ALL_SOURCES } from '../freshness/token.js'
import { Stickings, type Sticking } from './sticking.js'

const MAX_SOURCES = 1000
const NONE: readonly never[] = []

/**
 * How many claims a session takes over from those around it. A loop can open each session, with a token, inside the one
 * before.
 */
const MAX_INHERITED_CLAIMS = 256

/** The writes that some reads must see. Sources appear by fingerprint, which outlasts their replacement or eviction. */
export class Session {
  readonly #parents: readonly Session[]
  #claims: readonly Claim[]
  /** Most sessions never write. */
  #writes: Map<string, number> | undefined
  #stickings: Stickings | undefined

  /** It shares its writes with the sessions around it, and sees theirs. */
  constructor(tokens: readonly unknown[] = [], ...around: (Session | undefined)[]) {
    let parents = NONE as readonly Session[]
    let claims = NONE as readonly Claim[]
    for (const session of around) {
      if (!session) continue
      parents = [...new Set([...parents, ...session.roots()])]
      claims = foldClaims([...claims, ...session.claims()], MAX_INHERITED_CLAIMS)
    }
    for (const token of tokens) if (token) claims = claims.concat(claimsOf(token))
    this.#parents = parents
    this.#claims = claims
  }

  /**
   * The sessions that have all of this one's writes. A nested session keeps only these as its parents, so that a loop
   * of sessions forms no chain.
   */
  roots(): readonly Session[] {
    return this.#parents.length > 0 ? this.#parents : [this]
  }

  /** Whether it is the root `other`, or nested in it. */
  isWithin(other: Session): boolean {
    return this === other || this.#parents.some((parent) => parent.isWithin(other))
  }

  /** What an operation that may have written must wait for before it ends. It never rejects. */
  settle(): Promise<unknown> | undefined {
    if (this.#parents.length === 0) return undefined
    const waits = this.#parents.flatMap((parent) => parent.settle() ?? [])
    return waits.length > 1 ? Promise.all(waits) : waits[0]
  }

  /** From now on, its reads must also see these writes. So must those of the HTTP request that it belongs to. */
  require(claims: readonly Claim[]): void {
    this.#claims = foldClaims(this.#claims.concat(claims), MAX_INHERITED_CLAIMS)
    for (const parent of this.#parents) parent.requireOfRequest(claims)
  }

  protected requireOfRequest(claims: readonly Claim[]): void {
    for (const parent of this.#parents) parent.requireOfRequest(claims)
  }

  /** It shares this with the sessions around it, since they see what it has read. */
  stickingOn(source: string): Sticking {
    return this.#parents[0]?.stickingOn(source) ?? (this.#stickings ??= new Stickings(source)).on(source)
  }

  get hasWritten(): boolean {
    return this.#writes !== undefined || this.#parents.some((parent) => parent.hasWritten)
  }

  recordWrite(source: string, endedAt: number): void {
    const writes = (this.#writes ??= new Map<string, number>())
    // The map is kept in the order of the writes.
    if (writes.size > 1) writes.delete(source)
    writes.set(source, endedAt)
    if (writes.size > MAX_SOURCES) foldOldest(writes)
    for (const parent of this.#parents) parent.recordWrite(source, endedAt)
  }

  writtenAt(source: string): number {
    const writes = this.#writes
    let latest = writes ? Math.max(writes.get(source) ?? -Infinity, writes.get(ALL_SOURCES) ?? -Infinity) : -Infinity
    for (const parent of this.#parents) latest = Math.max(latest, parent.writtenAt(source))
    return latest
  }

  claimsOn(source: string): readonly Claim[] {
    if (this.#claims.length === 0) return NONE
    const isOnSource = (claim: Claim): boolean => claim.source === source || claim.source === ALL_SOURCES
    return this.#claims.every(isOnSource) ? this.#claims : this.#claims.filter(isOnSource)
  }

  claims(): readonly Claim[] {
    return this.#claims
  }

  writes(): ReadonlyMap<string, number> {
    // An outer session has every write of this one.
    if (this.#parents.length === 0) return this.#writes ?? new Map<string, number>()
    return new Map(this.#parents.flatMap((parent) => [...parent.writes()]).sort(([, a], [, b]) => a - b))
  }
}

/** Bounds the memory of a long session, at the price of waiting for its oldest writes on every source. */
function foldOldest(writes: Map<string, number>): void {
  for (const [source, endedAt] of writes) {
    if (source === ALL_SOURCES) continue
    writes.delete(source)
    writes.set(ALL_SOURCES, endedAt)
    return
  }
}
