import { MARIADB_COLUMNS, parseMariadb } from './mariadb-reader.js'
import { MYSQL_COLUMNS, parseMysql } from './mysql-reader.js'
import type { PositionReader, Reading, Row } from './position-reader.js'

const BASICS = 'CAST(@@global.read_only AS CHAR) AS read_only, CAST(DATABASE() AS CHAR) AS db'

// read_only does not bind administrators, and a role might make our user one. Only MariaDB runs the first comment, and
// only MySQL the others.
const SQL = `SELECT ${BASICS},
  CAST(EXISTS (
    SELECT 1 FROM information_schema.USER_PRIVILEGES
    WHERE PRIVILEGE_TYPE IN ('SUPER', 'READ_ONLY ADMIN', 'CONNECTION_ADMIN')
  ) AS CHAR) AS admin,
  CAST(@@autocommit AND @@completion_type <> 'CHAIN' AS CHAR) AS autocommits
  /*M! , ${MARIADB_COLUMNS} */
  /*!50708 , ${MYSQL_COLUMNS} */
  /*!80000 , CAST(CURRENT_ROLE() <> 'NONE' AS CHAR) AS has_role */`

/** Servers give `read_only` as a number or as a word. */
export function isOff(setting: Row[string]): boolean {
  return setting === '0' || setting === 'OFF'
}

/** MariaDB and MySQL, which are one provider to Prisma. */
export const gtidReader: PositionReader = {
  sql: SQL,
  basicSql: `SELECT ${BASICS}`,
  // No connection has the id 0.
  hangUpSql: 'KILL CONNECTION IF(@@global.read_only, CONNECTION_ID(), 0)',

  parse(row: Row): Reading {
    const standby = !isOff(row.read_only)
    const isKnown = typeof row.instance === 'string'
    const isBound = row.super_read_only === '1' || (isKnown && row.admin === '0' && row.has_role !== '1')
    const basics: Reading = {
      method: 'gtid',
      standby,
      readOnly: standby && isBound,
      lacksAutocommit: row.autocommits === '0',
      database: row.db ?? undefined,
      instance: row.instance ?? undefined,
      isLogged: false,
    }
    if (typeof row.applied === 'string') return parseMariadb(row, basics)
    return typeof row.executed === 'string' ? parseMysql(row, basics) : basics
  },
}
