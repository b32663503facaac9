import { randomUUID } from 'node:crypto'
import { readWriteSplit } from '../../src/index.js'
import { eventually } from './ask.js'
import type { useCluster } from './cluster.js'
import { connect } from './database.js'

/** Gives the enclosing suite clients whose connections the servers can count. Nothing else disconnects them. */
export function useCounted(db: ReturnType<typeof useCluster>) {
  let [prefix, made] = ['', 0]
  beforeEach(() => void (prefix = randomUUID()))

  const createClient = (url: string) =>
    connect(url, {}, { idleTimeoutMillis: 0, application_name: `${prefix}-${made++}` })
  async function connections() {
    const sql = `SELECT application_name, query FROM pg_stat_activity WHERE application_name LIKE '${prefix}%'`
    return (await Promise.all([db.primary, ...db.standbys].map((server) => server.query(sql)))).flat()
  }
  function split(options: object = {}): any {
    const replicas = db.standbys.map((standby) => ({ name: standby.name, url: db.url(standby) }))
    return db.track(createClient(db.url()).$extends(readWriteSplit({ replicas, createClient, ...options })))
  }
  return {
    createClient,
    connections,
    split,
    openClients: async () => new Set((await connections()).map((it) => it.application_name)).size,
    untilNoneOpen: () => eventually(async () => expect(await connections()).toEqual([]), 5000),
  }
}
