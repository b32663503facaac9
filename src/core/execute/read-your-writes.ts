import { Session } from '../context/session.js'
import { pendingCommits } from '../context/transaction-callback.js'
import { fingerprint, type Position } from '../freshness/position.js'
import type { Requirement } from '../freshness/requirement.js'
import { ALL_SOURCES, formatToken, type TokenEntry } from '../freshness/token.js'
import { MAX_DELAY_MS, now } from '../shared/time.js'
import type { Registry } from '../sources/registry.js'
import type { Source } from '../sources/source.js'

/** A token has room for about this many positions, so older writes are not worth a query. */
const MAX_POSITIONS = 48

interface Write {
  readonly id: string
  readonly at: number
  /** Where it can be asked for a position. */
  readonly source: Source | undefined
}

/** Turns writes into what later reads require, here and, through tokens, elsewhere. */
export class ReadYourWrites {
  readonly #registry: Registry
  /** Every write made through this client, in any session or in none. */
  readonly #wholeClient = new Session()

  constructor(registry: Registry) {
    this.#registry = registry
  }

  recordWrite(source: Source, session: Session | undefined): void {
    const at = now()
    source.cluster.writtenAt = at
    this.#wholeClient.recordWrite(source.id, at)
    session?.recordWrite(source.id, at)
    const { consistency, freshness } = source.cluster.settings
    const isAwaited = consistency === 'read-your-writes' || (consistency === 'eventual' && session !== undefined)
    // A later sample would hold more than this write, and there may be none if the primary goes down.
    if (isAwaited && source.cluster.replicas.length > 0 && freshness !== 'window')
      void source.cluster.positionAfter(at, false)
  }

  requirement(source: Source, session: Session | undefined): Requirement | undefined {
    const { id, arrivedAt } = source
    const { settings } = source.cluster
    if (!session && settings.consistency !== 'read-your-writes') return undefined
    const byClient = settings.consistency === 'read-your-writes' ? this.#wholeClient.writtenAt(id) : -Infinity
    const writtenAt = Math.max(byClient, session?.writtenAt(id) ?? -Infinity)
    const claims = session?.claimsOn(id)
    if (writtenAt === -Infinity && !claims?.length && !this.#mayHaveWrittenElsewhere(source, session)) return undefined
    // The write may have been made in another database, and copied later.
    return { writtenAt: Math.max(writtenAt, arrivedAt), claims: claims ?? [] }
  }

  async token(session = this.#wholeClient): Promise<string> {
    const pending = pendingEntries()
    const writes = this.#writesOf(session).filter(({ id }) => pending.every(({ source }) => source !== id))
    const entries = writes.map(async (it) => entryOf(it, await this.#positionAfter(it, it.at, false)))
    const inherited = this.#inherited(session)
    return formatToken([...pending, ...(await Promise.all(entries)), ...inherited])
  }

  /**
   * Resolves when `entries` has a position, no older than `maxAgeMs`, for each write that needs one. A write on a
   * source without replicas needs none: its time alone keeps the token safe where other processes do have replicas.
   */
  async learnPositions(session: Session, maxAgeMs = Infinity): Promise<void> {
    const writes = this.#writesOf(session).filter(({ source }) => source && source.cluster.replicas.length > 0)
    await Promise.all(writes.map((write) => this.#positionAfter(write, Math.max(write.at, now() - maxAgeMs), true)))
  }

  /**
   * What is known at this moment. The positions are the latest, so that of two responses the later one, whose cookie
   * the browser keeps, covers the writes of both.
   */
  entries(session: Session): { own: TokenEntry[]; inherited: TokenEntry[] } {
    const own = this.#writesOf(session).map((write) => {
      const last = write.source?.cluster.gate.samples.last
      return entryOf(write, last && last.askedAt > write.at ? last.reading.written : undefined)
    })
    return { own, inherited: this.#inherited(session) }
  }

  /** A source has another id after a move to or from the default source's cluster. */
  #mayHaveWrittenElsewhere({ name, id, arrivedAt }: Source, session: Session | undefined): boolean {
    if (!session || arrivedAt === -Infinity) return false
    const ofDefault = this.#registry.defaultSource.id
    const other = id === ofDefault ? fingerprint(name) : ofDefault
    return session.writtenAt(other) > -Infinity || session.claimsOn(other).length > 0
  }

  /** The newest comes first. */
  #writesOf(session: Session): Write[] {
    const writes = session.writes()
    return [...writes]
      .sort(([, a], [, b]) => b - a)
      .map(([id, at], index) => {
        const source = index < MAX_POSITIONS ? this.#registry.getById(id) : undefined
        return {
          id,
          at,
          source: source?.cluster.isActive && source.cluster.settings.freshness !== 'window' ? source : undefined,
        }
      })
  }

  /** A write of the session's own stands for the earlier ones on its source. */
  #inherited(session: Session): TokenEntry[] {
    const writes = session.writes()
    return session
      .claims()
      .filter(({ source, receivedAt }) => source === ALL_SOURCES || receivedAt > (writes.get(source) ?? -Infinity))
  }

  async #positionAfter({ source }: Write, time: number, isUrgent: boolean): Promise<Position | undefined> {
    if (!source) return undefined
    this.#registry.hold(source)
    try {
      return await source.cluster.positionAfter(time, isUrgent)
    } finally {
      this.#registry.release(source)
    }
  }
}

function entryOf({ id, at }: Write, position: Position | undefined): TokenEntry {
  return { source: id, time: Date.now() - (now() - at), position }
}

/**
 * A transaction has no position before its commit, and an entry without one asks for all that the primary has when the
 * token arrives. Its time is the latest at which the commit can come, for readers that have only the time window.
 */
function pendingEntries(): TokenEntry[] {
  return pendingCommits().flatMap(({ sources, timeoutMs }) =>
    sources.map((source) => ({ source, time: Date.now() + Math.min(timeoutMs, MAX_DELAY_MS), position: undefined })),
  )
}
