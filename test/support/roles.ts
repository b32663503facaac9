import { execFile } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { rm } from 'node:fs/promises'
import { promisify } from 'node:util'
import type { Server } from '../../src/testing/index.js'
import { eventually } from './ask.js'

/** Points a standby at a new leader, and waits until it is on that one's timeline. */
export async function follow(standby: Server, leader: Server) {
  await standby.query(`ALTER SYSTEM SET primary_conninfo = '${leader.url}'`)
  await standby.query('SELECT pg_reload_conf()')
  const [{ lsn }] = (await leader.query('SELECT pg_current_wal_flush_lsn()::text AS lsn')) as any
  const sql = `SELECT 1 FROM pg_stat_wal_receiver WHERE sender_port = ${new URL(leader.url).port} AND pg_last_wal_replay_lsn() >= '${lsn}'`
  await eventually(async () => expect(await standby.query(sql)).toHaveLength(1))
}

/** Starts a primary that was shut down cleanly as a standby of its successor. */
export async function rejoin(old: Server, leader: Server) {
  writeFileSync(`${await directoryOf(leader)}/../${old.name}/standby.signal`, '')
  await old.restart()
  await follow(old, leader)
}

/** Replaces the data of a server whose history has forked with a copy of another's, which stops meanwhile. */
export async function rebuild(forked: Server, source: Server) {
  const [to, from] = [await directoryOf(forked), await directoryOf(source)]
  await Promise.all([forked.crash(), source.shutDown()])
  await rm(to, { recursive: true })
  // Unlike Node's copy, it keeps the files' owner.
  await promisify(execFile)('cp', ['-a', from, to])
  writeFileSync(`${to}/standby.signal`, '')
  await Promise.all([forked.restart(), source.restart()])
}

export async function delayReplay(standby: Server, ms: number) {
  await standby.query(`ALTER SYSTEM SET recovery_min_apply_delay = ${ms}`)
  await standby.query('SELECT pg_reload_conf()')
}

/** PostgreSQL then ends all connections and replays from its last restartpoint, with the same start time as before. */
export async function killOneProcess(standby: Server) {
  const sql = "SELECT pid FROM pg_stat_activity WHERE backend_type = 'background writer'"
  const { pid } = (await standby.query(sql))[0]!
  process.kill(Number(pid), 'SIGKILL')
  await eventually(async () => expect((await standby.query(sql))[0]!.pid).not.toBe(pid))
}

const directoryOf = async (server: Server) => (await server.query('SHOW data_directory'))[0]!.data_directory as string
