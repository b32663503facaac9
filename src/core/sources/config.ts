import type { Strategy } from '../health/balancer.js'
import type { Connection } from './connection.js'

export const DEFAULT_SOURCE = 'default'
export const PRIMARY = 'primary'

/** A source that is set or loaded at run time passes a connection test first, and a declared one does not. */
export type Origin = 'default' | 'declared' | 'set' | 'catalog'

export interface Settings {
  readonly strategy: Strategy
  readonly defaultRead: 'replica' | 'primary'
  readonly rawReads: 'primary' | 'replica'
  readonly fallback: 'primary' | 'error'
  readonly consistency: 'strong' | 'eventual' | 'read-your-writes'
  readonly freshness: 'auto' | 'heartbeat' | 'window'
  /** These three are undefined unless the user has set them, since their defaults depend on the case. */
  readonly balanced: boolean | undefined
  readonly maxLagMs: number | undefined
  readonly waitForReplicaMs: number | undefined
  readonly windowMs: number
  readonly followPrimary: boolean
  readonly readTimeoutMs: number | undefined
}

/** A client that the user gave us, or a URL with the means to make one. */
export type Endpoint = { readonly given: Connection } | { readonly url: string; readonly open: () => Connection }

export interface ReplicaConfig {
  readonly name: string
  readonly weight: number
  /** Default: the source's setting. */
  readonly balanced?: boolean | undefined
  readonly endpoint: Endpoint
}

/** A source's options, checked and with defaults filled in. */
export interface SourceConfig {
  readonly name: string
  /** A schema on the default source's servers has the very same `primary`, `replicas` and `settings` as that. */
  readonly primary: Endpoint
  readonly replicas: readonly ReplicaConfig[]
  readonly createClient: unknown
  readonly schema: string | undefined
  readonly models: readonly string[] | undefined
  readonly readOnly: boolean
  readonly settings: Settings
}
