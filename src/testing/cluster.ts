import { randomBytes } from 'node:crypto'
import { chmodSync, chownSync, cpSync, mkdtempSync, readdirSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { settleAll } from '../core/shared/awaitable.js'
import { Fields, invalid, isRecord } from '../core/shared/fields.js'
import { freePort } from './free-port.js'
import { install, type Installation } from './installation.js'
import { PostgresProcess } from './postgres-process.js'
import { Server, Standby } from './server.js'
import { Watchdog } from './watchdog.js'

const MAX_STANDBYS = 10

const SETTINGS = {
  unix_socket_directories: '',
  shared_buffers: '32MB',
  dynamic_shared_memory_type: 'mmap',
  fsync: 'off',
  // A standby that was down for a while must still find its WAL, and should ask for it soon.
  wal_keep_size: '512MB',
  wal_retrieve_retry_interval: '100ms',
}

export interface ClusterOptions {
  /** Default: 2. */
  readonly standbys?: number
  /** PostgreSQL settings for every server, such as `{ synchronous_commit: 'off' }`. */
  readonly settings?: Readonly<Record<string, string | number>>
}

export interface Cluster {
  readonly primary: Server
  /** Named `standby-1`, `standby-2`… */
  readonly standbys: readonly Standby[]
  /** Resolves when every standby shows all that the primary has committed so far. */
  waitForCatchUp(): Promise<void>
  /** Stops every server and deletes its data. This also happens when the process ends, however it does. */
  stop(): Promise<void>
}

/** Starts a PostgreSQL primary and streaming standbys on free loopback ports. */
export async function startCluster(options: ClusterOptions = {}): Promise<Cluster> {
  const { standbys: count, settings } = readOptions(options)
  const directory = mkdtempSync(join(tmpdir(), 'rw-split-'))
  const watchdog = new Watchdog(directory)
  const processes: PostgresProcess[] = []
  const stop = async (): Promise<void> => {
    await Promise.allSettled(processes.map((process) => process.stop()))
    await watchdog.cleanUp()
  }

  try {
    // Other users may pass through to the binaries, and can read no data.
    chmodSync(directory, 0o711)
    const installation = install(directory)
    const password = randomBytes(12).toString('hex')
    await initialise(installation, watchdog, password)
    await recordLimits(installation, watchdog, settings)

    const prepare = async (name: string): Promise<{ url: string; process: PostgresProcess }> => {
      const port = await freePort()
      const all = { ...SETTINGS, ...settings, listen_addresses: '127.0.0.1', port, cluster_name: name }
      const flags = flagsOf(Object.entries(all))
      const process = new PostgresProcess(installation, watchdog, ['postgres', '-D', name, ...flags], name)
      processes.push(process)
      return { url: `postgresql://postgres:${password}@127.0.0.1:${port}/postgres`, process }
    }

    const first = await prepare('primary')
    const primary = new Server('primary', first.url, first.process)
    const standbys: Standby[] = []
    for (let index = 1; index <= count; index++) {
      const name = `standby-${index}`
      copyAsStandby(installation, name, primary.url)
      const { url, process } = await prepare(name)
      standbys.push(new Standby(name, url, primary, process))
    }

    await settleAll([primary, ...standbys].map((server) => server.restart()))
    const waitForCatchUp = (): Promise<void> => settleAll(standbys.map((standby) => standby.waitForCatchUp()))
    await waitForCatchUp()
    return { primary, standbys, waitForCatchUp, stop }
  } catch (error) {
    await stop()
    throw error
  }
}

function readOptions(options: unknown): Required<ClusterOptions> {
  const fields = new Fields(options, '', ['standbys', 'settings'])
  const standbys = fields.get('standbys') ?? 2
  if (typeof standbys !== 'number' || !Number.isInteger(standbys) || standbys < 0 || standbys > MAX_STANDBYS) {
    throw invalid('standbys', `must be a whole number from 0 to ${MAX_STANDBYS}`)
  }
  const settings = fields.get('settings') ?? {}
  if (!isRecord(settings)) throw invalid('settings', 'must be an object of PostgreSQL settings')
  return { standbys, settings: settings as Record<string, string> }
}

async function initialise(installation: Installation, watchdog: Watchdog, password: string): Promise<void> {
  const { cwd } = installation.runAs
  writeFileSync(join(cwd, 'password'), password, { mode: 0o600 })
  for (const path of [cwd, join(cwd, 'password')]) handOver(installation, path)
  const flags = ['-U', 'postgres', '--pwfile=password', '--auth=password', '--encoding=UTF8', '--locale=C', '--no-sync']
  await new PostgresProcess(installation, watchdog, ['initdb', '-D', 'primary', ...flags], 'initdb').runToEnd()
}

/** A standby refuses to start with lower limits than its data was last run with, and initdb runs with the defaults. */
async function recordLimits(installation: Installation, watchdog: Watchdog, settings: object): Promise<void> {
  const limits = Object.entries(settings).filter(([key]) => key.startsWith('max_'))
  if (limits.length === 0) return
  const args = ['postgres', '--single', '-D', 'primary', ...flagsOf(limits), 'postgres'] as const
  await new PostgresProcess(installation, watchdog, args, 'limits').runToEnd()
}

function flagsOf(settings: readonly [string, unknown][]): string[] {
  return settings.flatMap(([key, value]) => ['-c', `${key}=${String(value)}`])
}

/** The binaries include no pg_basebackup, but a copy of a primary that has never run is just as good. */
function copyAsStandby(installation: Installation, name: string, primaryUrl: string): void {
  const data = join(installation.runAs.cwd, name)
  cpSync(join(installation.runAs.cwd, 'primary'), data, { recursive: true })
  chmodSync(data, 0o700)
  writeFileSync(join(data, 'standby.signal'), '')
  writeFileSync(join(data, 'postgresql.auto.conf'), `primary_conninfo = '${primaryUrl}'\n`)
  for (const file of ['', ...readdirSync(data, { recursive: true, encoding: 'utf8' })]) {
    handOver(installation, join(data, file))
  }
}

function handOver({ runAs: { uid, gid } }: Installation, path: string): void {
  if (uid !== undefined && gid !== undefined) chownSync(path, uid, gid)
}
