import { hasGoneBack } from '../freshness/compare.js'
import type { Reading } from '../freshness/position-reader.js'
import { now } from '../shared/time.js'
import type { Link } from './connection.js'

const MAX_SESSIONS = 1000

/**
 * Follows where one URL leads. An answer holds only for the server that gave it, and only until that server restarts.
 * So each answer is compared with the one before, and each new connection gives one before it is used.
 */
export class UrlWatch {
  /** The furthest reading of the server that answered last. */
  last: Reading | undefined
  /** When an answer last came from another server, or from one that had gone back. */
  setbackAt = -Infinity
  /** When an answer last came from a server that takes writes. */
  writableAt = -Infinity
  /** A session has answered both before and after another server did, which no restart or move explains. */
  isBalanced = false
  /** Some of its open connections lead to another server than the one that answered last. */
  isMixed = false
  /** Whether each connection stays on one server, as it may not behind a pooler. Undefined until one has answered. */
  isDirect: boolean | undefined

  /** The sessions that have answered, each with the time at which another server first did so after it. */
  readonly #sessions = new Map<string, number>()
  readonly #links = new Map<Link, string | undefined>()

  /** `before` is what `last` was when the question was sent. */
  noteAnswer(reading: Reading, before: Reading | undefined, askedAt: number): void {
    const { last } = this
    const isOther = last !== undefined && last.instance !== reading.instance
    if (!reading.readOnly) this.writableAt = now()
    if (reading === last && reading === before && !this.isMixed) return
    const isSetback = isOther || (before !== undefined && hasGoneBack(reading, before))
    if (isSetback) this.setbackAt = now()
    if (reading.instance !== undefined && reading.session !== undefined) this.#noteSession(reading, isOther, askedAt)
    if (isSetback || !last || !hasGoneBack(reading, last)) this.last = reading
    if (isOther || this.isMixed) this.#compareLinks()
  }

  /** After `noteAnswer`. A pooler gives its own id for the connection at log-in, and not the server's. */
  noteLink(link: Link, { instance, session }: Reading): void {
    const isDirect = session === link.session
    if (!isDirect && this.isDirect) this.setbackAt = now()
    this.isDirect = isDirect && this.isDirect !== false
    this.#links.set(link, instance)
    this.#compareLinks()
  }

  #noteSession({ instance, session }: Reading, isOther: boolean, askedAt: number): void {
    const key = `${instance}/${session}`
    this.isBalanced ||= askedAt > (this.#sessions.get(key) ?? Infinity)
    if (this.isBalanced || this.#sessions.size >= MAX_SESSIONS) this.#sessions.clear()
    if (isOther) for (const [earlier, leftAt] of this.#sessions) this.#sessions.set(earlier, Math.min(leftAt, now()))
    this.#sessions.set(key, Infinity)
  }

  #compareLinks(): void {
    for (const link of this.#links.keys()) if (!link.isOpen) this.#links.delete(link)
    this.isMixed = [...this.#links.values()].some((instance) => instance !== this.last?.instance)
  }
}
