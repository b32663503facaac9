import { spawnSync } from 'node:child_process'
import { existsSync, mkdtempSync, readdirSync, rmSync, chmodSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { startCluster } from '../../src/testing/index.js'
import { eventually } from '../support/ask.js'
import { runFixture } from '../support/child.js'
import { describeWithProcesses } from '../support/cluster.js'

const living = (pids: number[]) =>
  spawnSync('ps', ['-o', 'stat=', '-p', pids.join()], { encoding: 'utf8' }).stdout.match(/^\s*[^Z\s]/gm) ?? []

describeWithProcesses('startCluster', () => {
  test('starts named servers on loopback with the given settings, and stop removes them', async () => {
    const cluster = await startCluster({ standbys: 3, settings: { work_mem: '5MB' } })
    const sql = `SELECT current_setting('cluster_name') AS name, pg_is_in_recovery() AS standby,
      current_setting('listen_addresses') || ' ' || current_setting('work_mem') AS settings`
    const rows = await Promise.all([cluster.primary, ...cluster.standbys].map(async (it) => (await it.query(sql))[0]))
    expect(rows).toEqual(
      ['primary', 'standby-1', 'standby-2', 'standby-3'].map((name, index) => ({
        name,
        standby: index > 0,
        settings: '127.0.0.1 5MB',
      })),
    )
    const directory = (await cluster.primary.query('SHOW data_directory'))[0]!.data_directory as string
    await cluster.stop()
    await cluster.stop()
    expect(existsSync(dirname(directory))).toBe(false)
    await expect(cluster.primary.query('SELECT 1')).rejects.toMatchObject({ code: 'ECONNREFUSED' })
  })

  test('resumeReplay succeeds when the replay that it starts cancels its own statement', async () => {
    const settings = { max_standby_streaming_delay: 0, search_path: 'public,pg_catalog' }
    const { primary, standbys, waitForCatchUp, stop } = await startCluster({ standbys: 1, settings })
    try {
      // This keeps the statement, and so its snapshot, open until the conflict comes.
      await primary.query(`CREATE TABLE counters AS SELECT 0 AS n;
        CREATE FUNCTION pg_wal_replay_resume() RETURNS void LANGUAGE plpgsql AS $$ BEGIN
          IF pg_is_wal_replay_paused() THEN PERFORM pg_catalog.pg_wal_replay_resume(), pg_sleep(20); END IF;
        END $$`)
      await waitForCatchUp()
      await standbys[0]!.pauseReplay()
      await primary.query('UPDATE counters SET n = 1')
      await primary.query('VACUUM counters')
      await standbys[0]!.resumeReplay()
      await waitForCatchUp()
      expect(await standbys[0]!.query('SELECT n FROM counters')).toEqual([{ n: 1 }])
    } finally {
      await stop()
    }
  })

  test("stop during a standby's restart ends that too, and leaves no server", async () => {
    const cluster = await startCluster({ standbys: 1 })
    const [standby] = cluster.standbys
    const restarting = standby!.restart().catch(({ message }) => message)
    await cluster.stop()
    expect(await restarting).toBe('The cluster has been stopped.')
    await expect(standby!.query('SELECT 1')).rejects.toMatchObject({ code: 'ECONNREFUSED' })
  })

  test('starts standbys with limits below the default', async () => {
    const cluster = await startCluster({ standbys: 1, settings: { max_connections: 30, max_worker_processes: 2 } })
    const rows = await cluster.standbys[0]!.query('SHOW max_connections').finally(cluster.stop)
    expect(rows).toEqual([{ max_connections: '30' }])
  })

  test.each(['SIGINT', 'SIGKILL', 'an uncaught error'])(
    'leaves nothing after %s, not even a frozen server',
    async (how) => {
      const { child, exited, report } = runFixture('held-cluster.ts', {}, [], { detached: true })
      const { directory, pids } = await report()
      expect(living(pids).length).toBeGreaterThan(4)
      // A terminal sends Ctrl-C to the whole process group.
      if (how.startsWith('SIG')) process.kill(-child.pid!, how)
      else child.stdin!.write('fail')
      await exited
      await eventually(() => expect([living(pids), existsSync(dirname(directory))]).toEqual([[], false]))
    },
  )

  test('a server that cannot start gives its log, and leaves nothing', async () => {
    const folder = mkdtempSync(join(tmpdir(), 'cluster-test-'))
    chmodSync(folder, 0o755)
    const env = { TMPDIR: folder, TSX_DISABLE_CACHE: '1', SETTINGS: '{"no_such_setting":1}' }
    const { stderr } = await runFixture('held-cluster.ts', env).exited
    expect(stderr).toContain('unrecognized configuration parameter "no_such_setting"')
    expect(readdirSync(folder).filter((name) => name.startsWith('rw-split'))).toEqual([])
    rmSync(folder, { recursive: true })
  })
})

test.each([{ standbys: -1 }, { standbys: 1.5 }, { replicas: 2 }, { settings: 'x' }])(
  '%j is refused',
  async (options) => {
    await expect(startCluster(options as any)).rejects.toMatchObject({ code: 'INVALID_OPTION' })
  },
)
