import type { Strategy } from '../health/balancer.js'
import type { Fields } from '../shared/fields.js'
import type { Settings } from '../sources/config.js'

export const DEFAULT_SETTINGS: Settings = {
  strategy: 'round-robin',
  defaultRead: 'replica',
  rawReads: 'primary',
  fallback: 'primary',
  consistency: 'strong',
  freshness: 'auto',
  balanced: undefined,
  windowMs: 5000,
  followPrimary: false,
  maxLagMs: undefined,
  waitForReplicaMs: undefined,
  readTimeoutMs: undefined,
}

export function readSettings(fields: Fields, defaults: Settings): Settings {
  return {
    strategy: readStrategy(fields) ?? defaults.strategy,
    defaultRead: fields.oneOf('defaultRead', ['replica', 'primary']) ?? defaults.defaultRead,
    rawReads: fields.oneOf('rawReads', ['primary', 'replica']) ?? defaults.rawReads,
    fallback: fields.oneOf('fallback', ['primary', 'error']) ?? defaults.fallback,
    consistency: fields.oneOf('consistency', ['strong', 'eventual', 'read-your-writes']) ?? defaults.consistency,
    freshness: fields.oneOf('freshness', ['auto', 'heartbeat', 'window']) ?? defaults.freshness,
    balanced: fields.boolean('balanced') ?? defaults.balanced,
    windowMs: fields.positive('windowMs') ?? defaults.windowMs,
    followPrimary: fields.boolean('followPrimary') ?? defaults.followPrimary,
    maxLagMs: fields.limit('maxLagMs') ?? defaults.maxLagMs,
    waitForReplicaMs: fields.zeroOrMore('waitForReplicaMs') ?? defaults.waitForReplicaMs,
    readTimeoutMs: fields.positive('readTimeoutMs') ?? defaults.readTimeoutMs,
  }
}

function readStrategy(fields: Fields): Strategy | undefined {
  if (typeof fields.get('strategy') === 'function') return fields.function('strategy')
  return fields.oneOf('strategy', ['round-robin', 'random', 'least-busy'], ', or a function')
}
