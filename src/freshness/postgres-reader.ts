import type { PositionReader, Reading, Row } from './position-reader.js'
import { fingerprint, type Position } from './position.js'

const PAGE_HEADER = 24n
const SEGMENT_HEADER = 40n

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
  CASE WHEN NOT pg_is_in_recovery() THEN pg_current_wal_flush_lsn() END::text AS flushed,
  CASE WHEN NOT pg_is_in_recovery() THEN pg_current_wal_insert_lsn() END::text AS inserted`

export const postgresReader: PositionReader = {
  method: 'wal',
  sql: SQL,
  basicSql: `SELECT ${BASICS}`,

  parse(row: Row): Reading {
    const standby = row.standby === 'true'
    const basics = { standby, readOnly: standby, database: row.database ?? undefined }
    const { cluster, timeline } = row
    if (!cluster || !timeline) return basics

    const stream = fingerprint(`${cluster}/${timeline}`)
    const position = (lsn: string | null | undefined): Position | undefined =>
      lsn ? new Map([[stream, endOfLastRecord(parseLsn(lsn), row)]]) : undefined
    return {
      ...basics,
      cluster,
      timeline,
      instance: `${cluster}/${row.started}`,
      // With synchronous_commit off, a commit can lie beyond the flush position.
      written: position(row.inserted),
      sent: position(row.flushed),
      replayed: position(row.replayed),
    }
  },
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
