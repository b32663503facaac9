import type { Row } from '../freshness/position-reader.js'
import { PROBE_TIMEOUT, REFRESH } from '../health/timing.js'
import { ignore } from '../shared/awaitable.js'
import { cancel, later, type Timer } from '../shared/time.js'
import type { Connection, Spare } from './connection.js'

/** A connection outside the pool, for questions that must not wait for it. It closes when it is idle. */
export class SpareLine {
  #spare: Promise<Spare | undefined> | undefined
  #idleTimer: Timer | undefined

  /** Gives nothing if the driver has no spare connection, or if that fails. */
  async queryRow(connection: Connection, sql: string): Promise<Row | undefined> {
    this.#idleTimer = this.#idleTimer?.refresh() ?? later(PROBE_TIMEOUT + REFRESH, () => void this.close())
    const spare = await (this.#spare ??= connection.spare(PROBE_TIMEOUT))
    return spare?.queryRow(sql).catch(() => undefined)
  }

  async close(): Promise<void> {
    const spare = this.#spare
    cancel(this.#idleTimer)
    this.#spare = this.#idleTimer = undefined
    await (await spare)?.close().catch(ignore)
  }
}
