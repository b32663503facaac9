import type { PositionReader, Reading, Row } from './position-reader.js'
import { fingerprint, type Position } from './position.js'

const PAGE_HEADER = 24n
const SEGMENT_HEADER = 40n

/** A record with images of the pages that it changes is seldom longer. */
const PAGES_IN_A_RECORD = 4n

/** A token from a still earlier timeline is honoured in a slower way. */
const TIMELINES_IN_TOKENS = 3
const END_OF_WAL = 2n ** 64n

const BASICS = 'pg_is_in_recovery()::text AS standby, current_database()::text AS database'

// A standby has no function for the timeline that it replays. The control file learns of a switch at the next
// restartpoint or buffer flush; pg_stat_wal_receiver knows at once, but only tells members of pg_read_all_stats.
const SQL = `SELECT ${BASICS},
  (pg_control_system()).system_identifier::text AS cluster,
  extract(epoch FROM pg_postmaster_start_time())::text AS started,
  current_setting('wal_block_size') AS page_size,
  (pg_control_init()).bytes_per_wal_segment::text AS segment_size,
  CASE WHEN pg_is_in_recovery() THEN greatest(
    (pg_control_checkpoint()).timeline_id,
    (pg_control_recovery()).min_recovery_end_timeline,
    (SELECT received_tli FROM pg_stat_wal_receiver)
  ) ELSE ('x' || left(pg_walfile_name(pg_current_wal_lsn()), 8))::bit(32)::int END::text AS timeline,
  CASE WHEN pg_is_in_recovery() THEN pg_last_wal_replay_lsn() END::text AS replayed,
  CASE WHEN pg_is_in_recovery() THEN
    CASE WHEN NOT pg_is_wal_replay_paused() AND current_setting('recovery_min_apply_delay') = '0'
    THEN pg_last_wal_receive_lsn() END
  END::text AS received,
  CASE WHEN NOT pg_is_in_recovery() THEN pg_current_wal_flush_lsn() END::text AS flushed,
  CASE WHEN NOT pg_is_in_recovery() THEN pg_current_wal_insert_lsn() END::text AS inserted`

export const postgresReader: PositionReader = {
  sql: SQL,
  basicSql: `SELECT ${BASICS}`,
  hangUpSql: `SELECT pg_terminate_backend(pg_backend_pid())::text
    WHERE pg_is_in_recovery() OR current_setting('transaction_read_only') = 'on'`,

  parse(row: Row): Reading {
    const standby = row.standby === 'true'
    const basics = { method: 'wal', standby, readOnly: standby, database: row.database ?? undefined } as const
    const { cluster, timeline } = row
    if (!cluster || !timeline) return { ...basics, isLogged: false }

    const stream = fingerprint(`${cluster}/${timeline}`)
    const position = (lsn: string | null | undefined): Position | undefined =>
      lsn ? new Map([[stream, endOfLastRecord(parseLsn(lsn), row)]]) : undefined
    return {
      ...basics,
      cluster,
      isLogged: true,
      term: Number(timeline) - 1,
      hasLed: true,
      instance: `${cluster}/${row.started}`,
      // With synchronous_commit off, a commit can lie beyond the flush position.
      written: position(row.inserted),
      inherited: standby ? undefined : earlierTimelines(cluster, Number(timeline)),
      laterStreams: standby ? undefined : nearTimelines(cluster, Number(timeline), 1),
      sent: position(row.flushed),
      replayed: position(row.replayed),
      waitingAt: waitsForRestOfRecord(row) ? position(row.received) : undefined,
    }
  },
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
