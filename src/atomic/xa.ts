import { isOff } from '../freshness/gtid-reader.js'
import { isolationSql } from '../prisma/isolation-level.js'
import type { Link } from '../prisma/link.js'
import { ignore } from '../shared/awaitable.js'
import { UnavailableError } from '../shared/errors.js'
import { quote } from '../shared/quote.js'
import { partsOf, type BranchId } from './branch-id.js'
import { lockTimeoutMs, TABLE, type Dialect } from './dialect.js'

const NOT_PREPARABLE = '1295'
const UNKNOWN_XID = '1397'
const MAY_NOT_LIST = '1401'

interface Facts {
  readonly db: string
  readonly locked: string
  readonly losesBranches: string
}

// Only MariaDB runs the first comment, and only MySQL 8.0.30 or later the second.
const FACTS = `SELECT CAST(DATABASE() AS CHAR) AS db, CAST(@@global.read_only AS CHAR) AS locked,
  CAST(@@log_bin /*M! AND 0 */ /*!80030 AND 0 */ AS CHAR) AS losesBranches`

const factsOf = async (link: Link): Promise<Facts> => (await link.query<Facts>(FACTS))[0]!
const isWritable = ({ locked }: Facts): boolean => isOff(locked)

const TABLE_KEY = `SELECT CAST(ENGINE = 'InnoDB' AND (
    SELECT GROUP_CONCAT(COLUMN_NAME) FROM information_schema.STATISTICS
    WHERE TABLE_SCHEMA = DATABASE() AND TABLE_NAME = '${TABLE}' AND INDEX_NAME = 'PRIMARY'
  ) = 'id' AS CHAR) AS sound FROM information_schema.TABLES WHERE TABLE_SCHEMA = DATABASE() AND TABLE_NAME = '${TABLE}'`

// MySQL 8 would type these values as decimals or text, which the setting refuses.
const lockWait = (value: string): string => `innodb_lock_wait_timeout = CAST(${value} AS UNSIGNED)`
// The setting belongs to the connection, and so must be put back.
const RESTORE_LOCK_WAIT = `SET ${lockWait('COALESCE(@rw_split_wait, @@innodb_lock_wait_timeout)')}`
const limitLockWait = (seconds: number): string =>
  `SET @rw_split_wait = @@innodb_lock_wait_timeout, ${lockWait(`LEAST(@@innodb_lock_wait_timeout, ${seconds})`)}`

const xid = (id: BranchId): string => `'${partsOf(id).join("', '")}'`

/** A connection that is left in an XA state would fail its next user, and keep others from settling its branch. */
async function leave(link: Link, isClean: boolean): Promise<void> {
  await link.execute(isClean ? RESTORE_LOCK_WAIT : 'KILL CONNECTION CONNECTION_ID()').catch(ignore)
  await link.end('rollback').catch(ignore)
}

/**
 * MySQL prepares and settles branches even while it is read-only, when the server that takes over may never learn of it.
 * So a step counts only if the server was still writable after it.
 */
async function whileWritable(link: Link, ...statements: string[]): Promise<void> {
  await refuseReadOnly(link)
  for (const sql of statements) await link.execute(sql)
  await refuseReadOnly(link)
}

async function refuseReadOnly(link: Link): Promise<void> {
  if (!isWritable(await factsOf(link)))
    throw new UnavailableError('NO_PRIMARY', `The server of source ${quote(link.record.sourceName)} is read-only.`)
}

async function problemOf(link: Link, { losesBranches }: Facts): Promise<string | undefined> {
  if (losesBranches === '1')
    return 'can lose a branch in a crash, as MySQL with a binary log does before 8.0.30. Upgrade it'
  // A branch that recovery could not list would hold its locks for good.
  const code = await link.query('XA RECOVER').then(ignore, (error: unknown) => link.codeOf(error))
  if (code === NOT_PREPARABLE)
    return 'cannot take XA as prepared statements. Give its adapter { useTextProtocol: true }'
  return code === MAY_NOT_LIST ? 'has a user who may not list prepared branches. Grant it XA_RECOVER_ADMIN' : undefined
}

/** MariaDB and MySQL. */
export const xa: Dialect = {
  async locate(link) {
    const facts = await factsOf(link)
    const problem = await problemOf(link, facts)
    return {
      names: [JSON.stringify([facts.db])],
      isWritable: isWritable(facts),
      obstacle: problem === undefined ? undefined : { problem, evenFirst: true },
    }
  },

  table: () => TABLE,
  createTable: (link) =>
    link.execute(`CREATE TABLE IF NOT EXISTS ${TABLE} (
      id VARCHAR(64) NOT NULL, version INTEGER NOT NULL, branches TEXT NOT NULL, PRIMARY KEY (id)
    ) ENGINE = InnoDB DEFAULT CHARACTER SET utf8mb4 COLLATE utf8mb4_unicode_ci`),
  async isTableSound(link) {
    const [table] = await link.query<{ sound: string | null }>(TABLE_KEY)
    return table && table.sound === '1'
  },
  value: () => '?',
  insert: () => `INSERT INTO ${TABLE} (id, version, branches) VALUES (?, ?, ?)`,
  async impatiently(link, work) {
    await link.execute(limitLockWait(1))
    return work().finally(() => link.execute(RESTORE_LOCK_WAIT).catch(ignore))
  },
  async list(link) {
    const rows = await link.query<{ data: string | Uint8Array }>('XA RECOVER')
    await refuseReadOnly(link)
    return rows.map(({ data }) => Buffer.from(data).toString())
  },

  // The first branch too, where XA refuses the DDL that would commit it early.
  async start(link, id, { isolationLevel, timeout }) {
    const level = isolationSql(isolationLevel)
    await link.execute(limitLockWait(Math.ceil(lockTimeoutMs(timeout) / 1000)))
    await link.execute('COMMIT')
    if (level) await link.execute(`SET TRANSACTION ${level}`)
    await link.execute(`XA START ${xid(id)}`)
  },
  prepare: (link, id) => whileWritable(link, `XA END ${xid(id)}`, `XA PREPARE ${xid(id)}`),
  settle: (link, id, how) => whileWritable(link, `XA ${how.toUpperCase()} ${xid(id)}`),
  async commitAtOnce(link, id) {
    try {
      await link.execute(`XA END ${xid(id)}`)
      await link.execute(`XA COMMIT ${xid(id)} ONE PHASE`)
    } catch (error) {
      await leave(link, false)
      throw error
    }
    await leave(link, true)
  },
  async rollBack(link, id) {
    await link.execute(`XA END ${xid(id)}`).catch(ignore)
    const isClean = await link.execute(`XA ROLLBACK ${xid(id)}`).then(
      () => true,
      (error: unknown) => link.codeOf(error) === UNKNOWN_XID,
    )
    await leave(link, isClean)
  },
  leavePrepared: leave,

  codes: { duplicate: '1062', noTable: '1146' },
  refusesClearly: false,
}
