import type { PositionReader, Reading, Row, Update } from '../../core/freshness/position-reader.js'
import { fingerprint, type Position } from '../../core/freshness/position.js'
import { settingsReader } from '../settings.js'

const PAGE_HEADER = 24n
const SEGMENT_HEADER = 40n

/** A record with images of the pages that it changes is seldom longer. */
const PAGES_IN_A_RECORD = 4n

/** A token from a still earlier timeline is honoured in a slower way. */
const TIMELINES_IN_TOKENS = 3
const END_OF_WAL = 2n ** 64n

type Columns = Readonly<Record<string, string>>

/** To the microsecond, which tells one running server from all others. */
const START_TIME = "date_part('epoch', pg_postmaster_start_time())"

/** The settings that change a query's result. Those that can be spelt in several ways are told by their effect. */
export const SETTINGS: Columns = {
  TimeZone: "current_setting('TimeZone')",
  DateStyle: "current_setting('DateStyle')",
  IntervalStyle: "current_setting('IntervalStyle')",
  bytea_output: "current_setting('bytea_output')",
  default_text_search_config: 'get_current_ts_config()',
  gin_fuzzy_search_limit: "current_setting('gin_fuzzy_search_limit')",
  standard_conforming_strings: "current_setting('standard_conforming_strings')",
  transform_null_equals: "current_setting('transform_null_equals')",
  extra_float_digits: "least(current_setting('extra_float_digits')::int, 1)",
  lc_monetary: '1234.5::money',
  search_path: "translate(current_schemas(false)::text, '|', '/')",
}
const UTC = /^(?:Etc\/)?(?:UTC|UCT|GMT[+-]?0?|Greenwich|Universal|Zulu)(?=\t)/i

/** The session comes first, where pg-pool.ts looks for it. */
const BASICS: Columns = {
  session: 'pg_backend_pid()',
  standby: 'pg_is_in_recovery()',
  started: START_TIME,
  isolation: "current_setting('transaction_isolation')",
  snapshot: 'pg_current_snapshot()',
  settings: `concat_ws(chr(9), ${Object.values(SETTINGS).join(', ')})`,
}
const DATABASE: Columns = { database: 'current_database()' }
const CLUSTER: Columns = { cluster: '(pg_control_system()).system_identifier' }
const SUBSCRIBES: Columns = {
  subscribes: `EXISTS (SELECT FROM pg_subscription JOIN pg_database ON pg_database.oid = subdbid
    WHERE subenabled AND datname = current_database())`,
}

// A standby has no function for the timeline that it replays. The control file learns of a switch at the next
// restartpoint or buffer flush; the WAL receiver knows at once, but only tells members of pg_read_all_stats.
const STANDBY_TIMELINE = `greatest((pg_control_checkpoint()).timeline_id,
  (pg_control_recovery()).min_recovery_end_timeline, (pg_stat_get_wal_receiver()).received_tli)`
const PRIMARY_TIMELINE = `('x' || left(pg_walfile_name(pg_current_wal_lsn()), 8))::bit(32)::int`

const STANDBY_POSITIONS: Columns = {
  replayed: 'CASE WHEN pg_is_in_recovery() THEN pg_last_wal_replay_lsn() END',
  received: `CASE WHEN pg_is_in_recovery() THEN
    CASE WHEN NOT pg_is_wal_replay_paused() AND current_setting('recovery_min_apply_delay') = '0'
    THEN pg_last_wal_receive_lsn() END END`,
  replay_age: "date_part('epoch', now() - pg_last_xact_replay_timestamp())",
}
const PRIMARY_POSITIONS: Columns = {
  flushed: 'CASE WHEN NOT pg_is_in_recovery() THEN pg_current_wal_flush_lsn() END',
  inserted: 'CASE WHEN NOT pg_is_in_recovery() THEN pg_current_wal_insert_lsn() END',
}

const SQL = select({
  ...BASICS,
  ...DATABASE,
  ...CLUSTER,
  ...SUBSCRIBES,
  ...STANDBY_POSITIONS,
  ...PRIMARY_POSITIONS,
  streams: 'EXISTS (SELECT FROM pg_stat_replication)',
  page_size: "current_setting('wal_block_size')",
  segment_size: '(pg_control_init()).bytes_per_wal_segment',
  timeline: `CASE WHEN pg_is_in_recovery() THEN ${STANDBY_TIMELINE} ELSE ${PRIMARY_TIMELINE} END`,
})

// A primary stays on its timeline for as long as it runs. A standby can follow a new leader at any time, and a
// subscriber can take over once its subscription has ended.
const PRIMARY_UPDATE = packed({ ...BASICS, ...PRIMARY_POSITIONS })
const SUBSCRIBER_UPDATE = packed({ ...BASICS, ...PRIMARY_POSITIONS, ...SUBSCRIBES })
const STANDBY_UPDATE = packed({ ...BASICS, ...STANDBY_POSITIONS, timeline: STANDBY_TIMELINE })

export const readSettings = settingsReader(Object.keys(SETTINGS), (text) => text.replace(UTC, 'UTC'))

export const postgresReader: PositionReader = {
  sql: SQL,
  updateFor: (known) =>
    known.standby === 'true' ? STANDBY_UPDATE : known.subscribes === 'true' ? SUBSCRIBER_UPDATE : PRIMARY_UPDATE,
  isSameRole: (a, b) => a.started === b.started && a.standby === b.standby && a.database === b.database,
  basicSql: select({ ...BASICS, ...DATABASE }),
  extraSql: [select(SUBSCRIBES), select(CLUSTER)],
  identitySql: (seconds) => `${select({ instance: START_TIME })} FROM pg_sleep(${seconds})`,
  renewSnapshotSql: 'COMMIT AND CHAIN',
  hangUpSql: `SELECT pg_terminate_backend(pg_backend_pid())::text
    WHERE pg_is_in_recovery() OR current_setting('transaction_read_only') = 'on'`,

  parse(row: Row): Reading {
    const standby = row.standby === 'true'
    const [xmin, xmax] = row.snapshot?.split(':', 2).map(BigInt) ?? []
    const basics = {
      method: 'wal',
      standby,
      readOnly: standby,
      database: row.database ?? undefined,
      settings: readSettings(row.settings),
      instance: row.started ?? undefined,
      session: row.session ?? undefined,
      isSubscriber: typeof row.subscribes === 'string' ? row.subscribes === 'true' : undefined,
      keepsSnapshot: row.isolation !== 'read committed',
      cluster: row.cluster ?? undefined,
      snapshot: xmin && xmax ? { xmin, xmax } : undefined,
    } as const
    const { cluster, timeline } = row
    if (!cluster || !timeline) return { ...basics, isLogged: false }

    const stream = fingerprint(`${cluster}/${timeline}`)
    const position = (lsn: string | null | undefined): Position | undefined =>
      lsn ? new Map([[stream, endOfLastRecord(parseLsn(lsn), row)]]) : undefined
    return {
      ...basics,
      isLogged: true,
      term: Number(timeline) - 1,
      hasLed: true,
      isStreaming: row.streams === 'true',
      // With synchronous_commit off, a commit can lie beyond the flush position.
      written: position(row.inserted),
      inherited: standby ? undefined : earlierTimelines(cluster, Number(timeline)),
      laterStreams: standby ? undefined : nearTimelines(cluster, Number(timeline), 1),
      // Lag counts from this, since an idle primary holds back WAL that has no commit in it.
      sent: position(row.flushed),
      replayed: position(row.replayed),
      replayAgeMs: row.replay_age ? 1000 * Number(row.replay_age) : undefined,
      waitingAt: waitsForRestOfRecord(row) ? position(row.received) : undefined,
    }
  },
}

function select(columns: Columns): string {
  const list = Object.entries(columns).map(([name, value]) => `(${value})::text AS ${name}`)
  return `SELECT ${list.join(', ')}`
}

/** Each column of a result costs the driver more than the server takes to compute it, so these come as one. */
function packed(columns: Columns): Update {
  const names = Object.keys(columns)
  const values = Object.values(columns).map((value) => `coalesce((${value})::text, '')`)
  return {
    sql: `SELECT ${values.join(" || '|' || ")} || '|' || current_database() AS packed`,
    unpack(text) {
      const parts = text.split('|')
      const row: Record<string, string | undefined> = { database: parts.slice(names.length).join('|') }
      names.forEach((name, index) => (row[name] = parts[index] || undefined))
      return row
    },
  }
}

/** What is not in a new timeline of the earlier ones has been lost, so there is nothing more of them to wait for. */
function earlierTimelines(cluster: string, timeline: number): Position {
  return new Map(nearTimelines(cluster, timeline, -1).map((stream) => [stream, END_OF_WAL]))
}

function nearTimelines(cluster: string, timeline: number, direction: 1 | -1): string[] {
  return Array.from({ length: TIMELINES_IN_TOKENS }, (_, index) => timeline + direction * (index + 1))
    .filter((it) => it > 0)
    .map((it) => fingerprint(`${cluster}/${it}`))
}

function parseLsn(text: string): bigint {
  const [high, low] = text.split('/')
  return (BigInt(`0x${high}`) << 32n) + BigInt(`0x${low}`)
}

/** When the last record fills its page, the insert position is past the next page's header, and replay is not. */
function endOfLastRecord(lsn: bigint, row: Row): bigint {
  if (lsn % BigInt(row.segment_size ?? 1) === SEGMENT_HEADER) return lsn - SEGMENT_HEADER
  if (lsn % BigInt(row.page_size ?? 1) === PAGE_HEADER) return lsn - PAGE_HEADER
  return lsn
}

/** Between commits the primary flushes whole pages only, and the last one usually ends in the middle of a record. */
function waitsForRestOfRecord({ received, replayed, page_size: pageSize }: Row): boolean {
  if (!received || !replayed || !pageSize) return false
  const gap = parseLsn(received) - parseLsn(replayed)
  return parseLsn(received) % BigInt(pageSize) === 0n && gap > 0n && gap <= PAGES_IN_A_RECORD * BigInt(pageSize)
}
