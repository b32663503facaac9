import { cancel, later, type Timer } from '../shared/time.js'
import type { Registry } from './registry.js'

/** How many sources are open for visits at once, unless a caller asks for more, and how many visits each has. */
export const OPEN_SOURCES = 8
const VISITS_OF_A_SOURCE = 4

/** A visit's own work may wait for a later visit. So if none has begun for this long, the next begins beyond the limit. */
const STANDSTILL_MS = 10_000

interface Waiter {
  readonly name: string
  readonly limit: number
  readonly begin: () => void
}

/**
 * All work that goes through many sources takes turns here, so that together it opens only a few at a time.
 * The last visit to leave a source closes it.
 */
export class Visits {
  readonly #registry: Registry
  readonly #isInsideEach: () => boolean
  /** For each source that visits have opened: how many it has now. */
  readonly #visitors = new Map<string, number>()
  readonly #waiters = new Set<Waiter>()
  #timer: Timer | undefined

  /** `isInsideEach` tells of a caller that must not wait, since it holds a turn. */
  constructor(registry: Registry, isInsideEach: () => boolean) {
    this.#registry = registry
    this.#isInsideEach = isInsideEach
  }

  /** A source that the application has open stays so, and needs no turn. With `keepsOpen`, that also holds for one that we open. */
  async visit<T>(name: string, work: () => Promise<T>, limit = OPEN_SOURCES, keepsOpen = false): Promise<T> {
    const pools = this.#registry.get(name)?.cluster.servers.map(({ pool }) => pool)
    const isOpen = pools?.some((it) => it.holdsOurClient) || pools?.every((it) => it.hasClient)
    if (isOpen && (keepsOpen || !this.#visitors.has(name))) return work()
    await new Promise<void>((begin) => {
      const waiter = { name, limit: Math.max(limit, OPEN_SOURCES), begin }
      if (this.#isInsideEach()) return this.#begin(waiter)
      this.#waiters.add(waiter)
      this.#admit()
    })
    try {
      return await work()
    } finally {
      const source = !keepsOpen && this.#visitors.get(name) === 1 && this.#registry.get(name)
      if (source && this.#registry.sourcesOn(source.cluster).size === 1 && !this.#isAwaited(name))
        await this.#registry.closeIfIdle(source.cluster)
      const left = this.#visitors.get(name)! - 1
      if (left > 0) this.#visitors.set(name, left)
      else this.#visitors.delete(name)
      this.#admit()
    }
  }

  /** Whether the next visit to get a turn is one of this source. */
  #isAwaited(name: string): boolean {
    for (const waiter of this.#waiters)
      if (waiter.name === name || !this.#visitors.has(waiter.name)) return waiter.name === name
    return false
  }

  /** Nobody passes a visit that waits for a source to close, or a busy source would never close. */
  #admit(): void {
    for (const waiter of this.#waiters) {
      const visitors = this.#visitors.get(waiter.name)
      if (visitors === undefined && this.#visitors.size >= waiter.limit) break
      if ((visitors ?? 0) < VISITS_OF_A_SOURCE) this.#begin(waiter)
    }
    const [first] = this.#waiters
    if (!first) return
    this.#timer ??= later(STANDSTILL_MS, () => {
      this.#begin(first)
      this.#admit()
    }).ref()
  }

  #begin(waiter: Waiter): void {
    this.#waiters.delete(waiter)
    this.#visitors.set(waiter.name, (this.#visitors.get(waiter.name) ?? 0) + 1)
    cancel(this.#timer)
    this.#timer = undefined
    waiter.begin()
  }
}
