import type { PositionReader, Reading, Row } from './position-reader.js'
import { fingerprint, type Position } from './position.js'

const BASICS = 'CAST(@@global.read_only AS CHAR) AS read_only, CAST(DATABASE() AS CHAR) AS db'

// read_only does not bind administrators, and a role might make our user one.
const SQL = `SELECT ${BASICS},
  CAST(CURRENT_ROLE() IS NOT NULL OR EXISTS (
    SELECT 1 FROM information_schema.USER_PRIVILEGES WHERE PRIVILEGE_TYPE IN ('SUPER', 'READ_ONLY ADMIN')
  ) AS CHAR) AS admin,
  CAST(CONCAT_WS('/', @@hostname, @@port, @@server_id) AS CHAR) AS instance,
  CAST(IF(@@log_bin, @@gtid_binlog_pos, NULL) AS CHAR) AS logged,
  CAST(@@gtid_slave_pos AS CHAR) AS applied`

/** MySQL has none of MariaDB's GTID variables, so it answers only `basicSql`. */
export const mariadbReader: PositionReader = {
  method: 'gtid',
  sql: SQL,
  basicSql: `SELECT ${BASICS}`,

  parse(row: Row): Reading {
    const standby = row.read_only !== '0' && row.read_only !== 'OFF'
    const logged = typeof row.logged === 'string' ? parseGtids(row.logged) : undefined
    const applied = typeof row.applied === 'string' ? parseGtids(row.applied) : undefined
    return {
      standby,
      readOnly: standby && row.admin === '0',
      database: row.db ?? undefined,
      instance: row.instance ?? undefined,
      written: logged,
      sent: logged,
      replayed: standby || applied?.size ? applied : undefined,
    }
  },
}

function parseGtids(list: string): Position {
  const position = new Map<string, bigint>()
  for (const [, domain, server, sequence] of list.matchAll(/(\d+)-(\d+)-(\d+)/g)) {
    position.set(fingerprint(`${domain}/${server}`), BigInt(sequence ?? 0))
  }
  return position
}
