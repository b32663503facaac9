import type { Defer } from '../../examples/shared/run.js'
import { startCluster, type Cluster } from '../../src/testing/index.js'

/** Sets an example up once for the enclosing suite, on a cluster of its own, since its databases have fixed names. */
export function useExample(standbys: number, setUp: (cluster: Cluster, defer: Defer) => Promise<void>) {
  const cleanUps: (() => Promise<unknown>)[] = []
  beforeAll(async () => {
    const cluster = await startCluster({ standbys })
    cleanUps.push(() => cluster.stop())
    await setUp(cluster, (cleanUp) => cleanUps.unshift(cleanUp))
  })
  afterAll(async () => {
    for (const cleanUp of cleanUps) await cleanUp()
  })
}
