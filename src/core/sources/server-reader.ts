import { OWN_SLOT, parseBeats, type Heartbeat } from '../freshness/heartbeat.js'
import type { PositionReader, Reading, Row } from '../freshness/position-reader.js'
import { onKnownTimeline } from '../freshness/succession.js'
import { now } from '../shared/time.js'
import { BackOff } from './back-off.js'
import { isOutage, type Connection, type Link } from './connection.js'
import { UrlWatch } from './url-watch.js'

/** Behind one balanced URL. */
const MAX_KNOWN_SERVERS = 32

export type Query = (sql: string) => Promise<Row>

/** By pool, since several sources or routed clients may use one. */
const readers = new WeakMap<object, ServerReader>()

export function readerOf({ pool, identity }: Connection): ServerReader {
  const key = pool ?? identity
  return readers.get(key) ?? readers.set(key, new ServerReader()).get(key)!
}

/** Asks a server about itself. It remembers what does not change, and what the server has refused to say. */
export class ServerReader {
  readonly watch = new UrlWatch()
  readonly #greeted = new WeakSet<Link>()
  /** The latest comes first. */
  #known: Row[] = []
  #refusal = { isFinal: false, row: {} as Row }
  readonly #positions = new BackOff(300_000)
  #heartbeatProblem: Heartbeat['problem']
  readonly #heartbeat = new BackOff(8000)

  /** Makes the next reading ask again for all that was refused. */
  forgetRefusals(): void {
    this.#positions.reset()
    this.#heartbeat.reset()
  }

  /** From now on, each connection of the pool is asked once where it leads, before it is used. */
  watchPool({ pool, reader }: Connection): void {
    if (pool) pool.onCheckOut ??= (link) => (this.#greeted.has(link) ? undefined : this.#greet(reader, link))
  }

  /** Its role and, unless it refuses them, its positions. */
  async read(connection: Connection, query: Query): Promise<Reading> {
    const [before, askedAt] = [this.watch.last, now()]
    const reading = onKnownTimeline(await this.#read(connection, query), before)
    this.watch.noteAnswer(reading, before, askedAt)
    return reading
  }

  /** It may send only one statement. Until something is known, a server that may refuse the rest gives its basics. */
  async #greet(reader: PositionReader, link: Link): Promise<void> {
    const { watch } = this
    const [before, askedAt, [known]] = [watch.last, now(), this.#known]
    const sql =
      reader.update && known
        ? reader.update.sqlFor(known)
        : reader.update || this.#positions.isPaused
          ? reader.basicSql
          : reader.sql
    this.#greeted.add(link)
    try {
      const row = await link.queryRow(sql)
      const rest = known ? reader.update?.isOf(known, row) && known : this.#refusal.row
      const reading = onKnownTimeline(reader.parse({ ...rest, ...row }), before)
      watch.noteAnswer(reading, before, askedAt)
      watch.noteLink(link, reading)
    } catch {
      this.#greeted.delete(link)
      watch.setbackAt = watch.writableAt = now()
    }
  }

  async #read(connection: Connection, query: Query): Promise<Reading> {
    const { reader } = connection
    if (this.#positions.isPaused) return this.#withoutPositions(connection, await query(reader.basicSql))
    try {
      const row = await this.#readPositions(connection, query)
      this.#positions.reset()
      return reader.parse(row)
    } catch (error) {
      if (!isRefusal(connection, error)) throw error
      // If this is refused too, so is everything, as at a log-in. In a transaction it fails for the first refusal's sake.
      const basics = await query(reader.basicSql).catch(async (next: unknown) => {
        if (connection.diagnose(next).isAborted) await this.#noteRefusal(connection, query, error)
        throw next
      })
      await this.#noteRefusal(connection, query, error)
      return this.#withoutPositions(connection, basics)
    }
  }

  /** With `beats`, it first raises this process's counter. */
  async readHeartbeat(connection: Connection, query: Query, beats: boolean): Promise<Heartbeat> {
    const { heartbeat } = connection
    if (!heartbeat) return { problem: 'missing' }
    if (this.#heartbeat.isPaused) return { problem: this.#heartbeatProblem }

    const unlessRefused = (work: Promise<Row>): Promise<Row | undefined> =>
      work.catch((error: unknown) => {
        if (!isRefusal(connection, error)) throw error
        if (!isPassing(connection, error)) this.#heartbeat.noteRefusal()
        return undefined
      })
    const hasBeaten = beats && (await unlessRefused(query(heartbeat.beat(OWN_SLOT)))) !== undefined
    const row = await unlessRefused(query(heartbeat.read))
    if (row && hasBeaten === beats) {
      this.#heartbeat.reset()
      return parseBeats(row.beats, beats)
    }
    return { problem: (this.#heartbeatProblem = row ? 'not-writable' : 'missing') }
  }

  async #readPositions({ reader }: Connection, query: Query): Promise<Row> {
    const [latest] = this.#known
    const update = latest && reader.update && (await query(reader.update.sqlFor(latest)))
    const known = update && this.#known.find((it) => reader.update?.isOf(it, update))
    if (known && reader.update?.sqlFor(known) === reader.update?.sqlFor(latest)) return { ...known, ...update }

    const row = await query(reader.sql)
    const others = this.#known.filter((it) => reader.update?.isOf(it, row) === false)
    this.#known = [row, ...others].slice(0, MAX_KNOWN_SERVERS)
    return row
  }

  async #noteRefusal(connection: Connection, query: Query, error: unknown): Promise<void> {
    let row: Row = {}
    for (const sql of connection.reader.extraSql ?? [])
      row = { ...this.#refusal.row, ...row, ...(await query(sql).catch(() => ({}))) }
    // Any other failure, such as a statement timeout, does not show that there are no positions to be had.
    this.#refusal = { isFinal: connection.diagnose(error).fault === 'unsupported', row }
    this.#known = []
    if (!isPassing(connection, error)) this.#positions.noteRefusal()
  }

  #withoutPositions({ reader }: Connection, basics: Row): Reading {
    const reading = reader.parse({ ...this.#refusal.row, ...basics })
    return this.#refusal.isFinal ? reading : { ...reading, isLogged: undefined }
  }
}

function isRefusal(connection: Connection, error: unknown): boolean {
  const { fault, isServerError } = connection.diagnose(error)
  return isServerError === true && !isOutage(fault)
}

/** A standby cancels any statement now and then, to go on with its replay. */
function isPassing(connection: Connection, error: unknown): boolean {
  return connection.diagnose(error).fault === 'conflict'
}
