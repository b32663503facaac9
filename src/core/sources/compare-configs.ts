// Tells whether a catalog's entry has changed. A loader may sign each URL anew, or make a new client each time.
import type { Endpoint, SourceConfig } from './config.js'

const PASSWORD = /^([^/]*\/\/[^:/?#;]*):[^/?#;]*@/
const PARAMETER = /[?&;]([^=?&;]*)=[^&;#]*/g
/** The parameters that sign or label a connection. Any other might choose the database. */
const IS_CREDENTIAL = /(?:password|token|secret|signature)$|^(?:sig|expires|expiry|nonce|application_name|x-amz-.*)$/i

export function withoutCredentials(url: string): string {
  return url.replace(PASSWORD, '$1@').replace(PARAMETER, (all, name: string) => (IS_CREDENTIAL.test(name) ? '' : all))
}

/** Where it leads, unless that is hidden inside a client. */
export function addressOf(endpoint: Endpoint): string | undefined {
  return 'url' in endpoint ? withoutCredentials(endpoint.url) : endpoint.given.address
}

export function isSameConfig(a: SourceConfig, b: SourceConfig): boolean {
  return a.schema === b.schema && areEqual(flatten(a, identify), flatten(b, identify))
}

/** A `createClient` may hold a tenant's password or filter, so it must be the same function. A `strategy` need not. */
export function maySharePools(a: SourceConfig, b: SourceConfig): boolean {
  return a.createClient === b.createClient && areEqual(outline(a, identify), outline(b, identify))
}

/** Whether they differ at most in credentials, in the objects of their clients, and in functions. */
export function areAlike(a: SourceConfig, b: SourceConfig): boolean {
  if (a.schema !== b.schema) return false
  // Other extensions on one client, such as a filter for each customer, are a change, and cost no new pool.
  if ('given' in a.primary && 'given' in b.primary && a.primary.given.client !== b.primary.given.client)
    if (a.primary.given.identity === b.primary.given.identity) return false
  return areEqual(outline(a, addressOf), outline(b, addressOf))
}

function identify(endpoint: Endpoint): unknown {
  return 'url' in endpoint ? endpoint.url : endpoint.given.client
}

/** With all functions alike. */
function outline(config: SourceConfig, describe: (endpoint: Endpoint) => unknown): unknown[] {
  return flatten(config, describe).map((value) => (typeof value === 'function' ? Function : value))
}

function areEqual(left: readonly unknown[], right: readonly unknown[]): boolean {
  return left.length === right.length && left.every((value, index) => value === right[index])
}

function flatten(config: SourceConfig, describe: (endpoint: Endpoint) => unknown): unknown[] {
  return [
    describe(config.primary),
    config.readOnly,
    ...(Object.values(config.settings) as unknown[]),
    ...config.replicas.flatMap(({ name, weight, balanced, endpoint }) => [name, weight, balanced, describe(endpoint)]),
  ]
}
