import { once } from 'node:events'
import { createServer, type AddressInfo } from 'node:net'
import { setTimeout } from 'node:timers/promises'
import type { Server } from '../../src/testing/index.js'
import { eventually } from './ask.js'
import type { startProxy } from './proxy.js'
import { delayReplay, follow, killOneProcess, rebuild, rejoin } from './roles.js'

/** What the faults need in the database, beside the test schema. */
export const FAULT_SCHEMA = `
  CREATE ROLE app LOGIN PASSWORD 'secret' IN ROLE pg_read_all_data, pg_write_all_data, pg_read_all_stats;
  CREATE FUNCTION fail() RETURNS int LANGUAGE plpgsql AS $$ BEGIN RAISE SQLSTATE '28000'; END $$;
  CREATE OR REPLACE VIEW "Slow" AS SELECT fail() AS id, text '' AS server`

/** A cluster of three under load, and the client whose routing is tested. */
export interface Scene {
  prisma: any
  servers: Server[]
  leader: Server
  faultMs: number
  proxyOf(server: Server): Awaited<ReturnType<typeof startProxy>>
  /** Runs work that takes the leader away, and waits until writes succeed again. */
  withoutLeader(work: () => Promise<unknown>): Promise<void>
  afterBlackHole(): unknown
}

/** Every kind of fault, by name. Each is given a standby, and leaves the servers well. */
export function faultsOf(scene: Scene): Record<string, (standby: Server) => unknown> {
  const { prisma, servers, faultMs, proxyOf, withoutLeader } = scene
  // The duration is the fault: nothing waits on it.
  const during = async (inflict: () => unknown, heal: () => unknown) => (
    await inflict(),
    await setTimeout(faultMs),
    heal()
  )
  const repeatedly = async (work: () => Promise<unknown>) => {
    const end = Date.now() + faultMs
    do await work()
    while (Date.now() < end)
  }
  const positions = (verb: string, preposition: string) =>
    scene.leader.query(`${verb} EXECUTE ON FUNCTION pg_last_wal_replay_lsn ${preposition} PUBLIC`)
  const endConnections = (it: Server) =>
    it.query("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'app'")
  const standbys = () => servers.filter((it) => it !== scene.leader)
  // An operator would not promote a standby that is not streaming.
  const allFollow = () => Promise.all(standbys().map((it) => follow(it, scene.leader)))
  const synchronous = async (names: string) => {
    await scene.leader.query(`ALTER SYSTEM SET synchronous_standby_names = '${names}'`)
    await scene.leader.query('SELECT pg_reload_conf()')
  }

  return {
    pause: (it) =>
      during(
        () => it.query('SELECT pg_wal_replay_pause()'),
        () => it.query('SELECT pg_wal_replay_resume()'),
      ),
    lag: (it) =>
      during(
        () => delayReplay(it, 200),
        () => delayReplay(it, 0),
      ),
    async 'killed process'(it) {
      await delayReplay(it, 200)
      await during(
        () => killOneProcess(it),
        () => delayReplay(it, 0),
      )
    },
    crash: (it) =>
      during(
        () => it.crash(),
        () => it.restart(),
      ),
    freeze: (it) =>
      during(
        () => it.freeze(),
        () => it.thaw(),
      ),
    stall: (it) => during(proxyOf(it).stall, proxyOf(it).heal),
    'black hole': (it) => during(proxyOf(it).blackHole, () => (proxyOf(it).heal(), scene.afterBlackHole())),
    firewall: (it) => during(() => proxyOf(it).forget('reset'), proxyOf(it).cutLost),
    operator: endConnections,
    'full pool': (it) =>
      Promise.allSettled(
        Array.from(
          { length: 10 },
          async () => prisma.$replica(it.name).$executeRaw`SELECT pg_sleep(${faultMs / 1000})`,
        ).map((hog) => Promise.race([hog, setTimeout(2 * faultMs)])),
      ),
    'no positions': () =>
      during(
        () => positions('REVOKE', 'FROM'),
        () => positions('GRANT', 'TO'),
      ),
    'own error': () => repeatedly(() => expect(prisma.slow.findFirst()).rejects.toThrow()),
    async 'refusing pooler'(it) {
      const pooler = await startRefusingPooler()
      await during(
        () => (proxyOf(it).pointTo(pooler.port), endConnections(it)),
        () => (proxyOf(it).pointTo(it.url), pooler.stop()),
      )
    },
    async 'late migration'(it) {
      await scene.leader.query('ALTER TABLE "Post" DROP title')
      await allFollow()
      await it.query('SELECT pg_wal_replay_pause()')
      await scene.leader.query('ALTER TABLE "Post" ADD title text')
      await repeatedly(() => prisma.post.findMany())
      await it.query('SELECT pg_wal_replay_resume()')
    },
    'primary stall': () => withoutLeader(() => during(proxyOf(scene.leader).stall, proxyOf(scene.leader).heal)),
    'primary crash': () =>
      withoutLeader(() =>
        during(
          () => scene.leader.crash(),
          () => scene.leader.restart(),
        ),
      ),
    async switchover(next) {
      const old = scene.leader
      await allFollow()
      await withoutLeader(async () => (await old.shutDown(), (scene.leader = next).query('SELECT pg_promote()')))
      await rejoin(old, next)
      await allFollow()
    },
    /** The leader is killed, and comes back writable on its old timeline before it is made a standby. */
    async failover() {
      const old = scene.leader
      // Otherwise the servers themselves could lose an acknowledged write.
      await synchronous('2 (*)')
      await eventually(async () =>
        expect(await old.query("SELECT 1 FROM pg_stat_replication WHERE sync_state = 'sync'")).toHaveLength(2),
      )
      // A write that went to the old leader must be acknowledged there, to show as lost.
      await old.query('ALTER SYSTEM RESET synchronous_standby_names')
      await allFollow()
      await withoutLeader(async () => {
        await old.crash()
        scene.leader = await furthest(standbys())
        await scene.leader.query('SELECT pg_promote()')
      })
      const other = standbys().find((it) => it !== old)!
      await follow(other, scene.leader)
      await during(
        () => old.restart(),
        () => rebuild(old, other),
      )
      await allFollow()
    },
  }
}

/** Of standbys whose leader is gone, one that has all that the others received. */
async function furthest(standbys: Server[]) {
  const sql = `SELECT (pg_last_wal_receive_lsn() - '0/0')::float8 AS bytes
    WHERE NOT EXISTS (SELECT FROM pg_stat_wal_receiver WHERE status = 'streaming')`
  const received = await eventually(() => Promise.all(standbys.map(async (it) => (await it.query(sql))[0]!.bytes)))
  return standbys[received.indexOf(Math.max(...(received as number[])))]!
}

/** Answers every log-in with 08P01, as PgBouncer does to a wrong password. */
async function startRefusingPooler() {
  const fields = Buffer.from('SFATAL\0C08P01\0Mrefused\0\0')
  const refusal = Buffer.from([...Buffer.from('E'), 0, 0, 0, fields.length + 4, ...fields])
  const server = createServer((socket) => socket.on('error', () => {}).once('data', () => socket.end(refusal)))
  await once(server.listen(0, '127.0.0.1').unref(), 'listening')
  return { port: (server.address() as AddressInfo).port, stop: () => server.close() }
}
