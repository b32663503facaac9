import type { PositionReader, Reading, Row } from '../../core/freshness/position-reader.js'
import { settingsReader } from '../settings.js'
import { MARIADB_COLUMNS, parseMariadb } from './mariadb-gtids.js'
import { MYSQL_COLUMNS, parseMysql } from './mysql-gtids.js'

// Servers that share their storage, as Aurora's do, may share their ids too.
const ADDRESS = `CAST(CONCAT_WS('/', @@hostname, @@port, @@server_id) AS CHAR)`

// Aurora's readers have only the second of these two settings.
const BASICS = `CAST(@@global.read_only AS CHAR) AS read_only, CAST(@@global.innodb_read_only AS CHAR) AS innodb_read_only,
  CAST(DATABASE() AS CHAR) AS db`

/** The settings that change a query's result. A time zone has many names, so it is told by a winter's and a summer's time. */
export const SETTINGS = {
  sql_mode: '@@sql_mode',
  time_zone: 'CONCAT(FROM_UNIXTIME(1705000000), FROM_UNIXTIME(1721000000))',
  div_precision_increment: '@@div_precision_increment',
  group_concat_max_len: '@@group_concat_max_len',
  sql_select_limit: '@@sql_select_limit',
  max_sort_length: '@@max_sort_length',
  lc_time_names: '@@lc_time_names',
  default_week_format: '@@default_week_format',
}

/** The other modes only decide what a write may do, or whether a query is refused. */
const MODES_OF_READS = /ANSI_QUOTES|PIPES_AS|BACKSLASH|PAD_CHAR|EMPTY_STRING|HIGH_NOT|UNSIGNED|FRACTIONAL/g

export const readSettings = settingsReader(Object.keys(SETTINGS), (text) =>
  text.replace(/^[^\t]*/, (modes) => modes.match(MODES_OF_READS)?.sort().join() ?? ''),
)

// read_only does not bind administrators, and a role might make our user one. Only MariaDB runs the first comment, and
// only MySQL the others.
const SQL = `SELECT ${BASICS}, ${ADDRESS} AS address, CAST(CONNECTION_ID() AS CHAR) AS session,
  CAST(EXISTS (
    SELECT 1 FROM information_schema.USER_PRIVILEGES
    WHERE PRIVILEGE_TYPE IN ('SUPER', 'READ_ONLY ADMIN', 'CONNECTION_ADMIN')
  ) AS CHAR) AS admin,
  CAST(@@autocommit AND @@completion_type <> 'CHAIN' AS CHAR) AS autocommits,
  CAST(CONCAT_WS(CHAR(9), ${Object.values(SETTINGS).join(', ')}) AS CHAR) AS settings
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
  identitySql: (seconds) => `SELECT ${ADDRESS} AS instance FROM DUAL WHERE SLEEP(${seconds}) = 0`,
  // No connection has the id 0.
  hangUpSql: 'KILL CONNECTION IF(@@global.read_only OR @@global.innodb_read_only, CONNECTION_ID(), 0)',

  parse(row: Row): Reading {
    const isStorageReadOnly = !isOff(row.innodb_read_only ?? '0')
    const standby = isStorageReadOnly || !isOff(row.read_only)
    const isKnown = typeof row.address === 'string'
    const isBound =
      isStorageReadOnly || row.super_read_only === '1' || (isKnown && row.admin === '0' && row.has_role !== '1')
    const basics: Reading = {
      method: 'gtid',
      standby,
      readOnly: standby && isBound,
      lacksAutocommit: row.autocommits === '0',
      database: row.db ?? undefined,
      settings: readSettings(row.settings),
      instance: isKnown ? [row.address, row.instance].join('/') : undefined,
      session: row.session ?? undefined,
      isLogged: false,
    }
    if (typeof row.applied === 'string') return parseMariadb(row, basics)
    return typeof row.executed === 'string' ? parseMysql(row, basics) : basics
  },
}
