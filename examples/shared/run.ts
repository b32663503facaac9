import { startCluster, type Cluster, type ClusterOptions } from 'prisma-extension-rw-split/testing'

export type Defer = (cleanUp: () => Promise<unknown>) => void

/** Runs an example on a cluster of its own. What it defers is run afterwards, last first, even if it failed. */
export function run(options: ClusterOptions, example: (cluster: Cluster, defer: Defer) => Promise<void>): void {
  const fail = (error: unknown) => {
    console.error(error)
    process.exitCode = 1
  }

  async function main() {
    const cluster = await startCluster(options)
    const cleanUps: (() => Promise<unknown>)[] = [() => cluster.stop()]
    await example(cluster, (cleanUp) => cleanUps.unshift(cleanUp)).catch(fail)
    for (const cleanUp of cleanUps) await cleanUp().catch(fail)
    console.log('\nStopped the servers and deleted their data.')
  }

  main().catch(fail)
}
