import { RoutingError } from '../shared/errors.js'
import { quote } from '../shared/quote.js'

/**
 * Augment this to have the types check the source names given to `withRoute` and `@Route`:
 * `declare module 'prisma-extension-rw-split' { interface Register { source: 'orders' | 'reports' } }`
 */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type
export interface Register {}

export type RegisteredSource = Register extends { source: infer Name extends string } ? Name | 'default' : string

export const MAX_NAME_LENGTH = 1000
const MAX_BIGINT = 10n ** BigInt(MAX_NAME_LENGTH)

export type Role = 'primary' | 'replica'

export type RouteKey = string | number | bigint

/**
 * A field that is left out, or undefined, keeps the value of the scope around it. `source` and `key` need a client with
 * `ambient: true`, and of those two the innermost decides.
 */
export interface RouteOptions<Source extends string = RegisteredSource> {
  readonly source?: Source | undefined
  readonly role?: Role | undefined
  /** A tenant or shard key, for `resolveSource`. */
  readonly key?: RouteKey | undefined
}

export function checkRoute(route: unknown): RouteOptions<string> {
  if (typeof route !== 'object' || route === null || Array.isArray(route) || route instanceof Promise) {
    throw invalid('A route must be an object with any of source, role and key.')
  }
  const { source, role, key, ...rest } = route as Record<string, unknown>
  const [unknown] = Object.keys(rest)
  if (unknown !== undefined) throw invalid(`A route has no field ${quote(unknown)}. Use source, role or key.`)
  if (role !== undefined && role !== 'primary' && role !== 'replica') {
    throw invalid("A route's role must be 'primary' or 'replica'.")
  }
  return {
    source: source === undefined ? undefined : checkName(source, "A route's source"),
    role,
    key: key === undefined ? undefined : checkKey(key, "A route's key"),
  }
}

export function checkName(name: unknown, what: string): string {
  if (isName(name)) return name
  throw invalid(`${what} must be a name: a string that is not empty, of at most ${MAX_NAME_LENGTH} characters.`)
}

export function checkKey(key: unknown, what: string): RouteKey {
  const isBigInt = typeof key === 'bigint' && key < MAX_BIGINT && key > -MAX_BIGINT
  if (isName(key) || isBigInt || Number.isFinite(key)) return key as RouteKey
  throw invalid(
    `${what} must be a string that is not empty, a finite number or a bigint, of at most ${MAX_NAME_LENGTH} characters.`,
  )
}

function isName(name: unknown): name is string {
  return typeof name === 'string' && name !== '' && name.length <= MAX_NAME_LENGTH
}

function invalid(message: string): RoutingError {
  return new RoutingError('INVALID_ROUTE', message)
}
