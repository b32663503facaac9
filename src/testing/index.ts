export { startCluster } from './cluster.js'

export type { Cluster, ClusterOptions } from './cluster.js'
export type { Server, Standby } from './server.js'
