import { HEARTBEAT_TABLE, type HeartbeatSql } from '../../core/freshness/heartbeat.js'
import { tableIn } from './quoting.js'

export function heartbeatSql(schema: string | undefined): HeartbeatSql {
  const table = tableIn(schema, HEARTBEAT_TABLE)
  return {
    beat: (slot) => `INSERT INTO ${table} AS old (id, beat)
      VALUES (${slot}, (extract(epoch FROM clock_timestamp()) * 1000)::bigint)
      ON CONFLICT (id) DO UPDATE SET beat = greatest(old.beat + 1, excluded.beat)`,
    read: `SELECT string_agg(id::text || ':' || beat::text, ',') AS beats FROM ${table}`,
  }
}
