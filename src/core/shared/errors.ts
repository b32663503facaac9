export type ConfigurationErrorCode = 'INVALID_OPTION' | 'ALREADY_APPLIED' | 'UNSUPPORTED_PRISMA' | 'ATOMIC_SET_UP'

export type RoutingErrorCode =
  | 'INVALID_ROUTE'
  | 'UNKNOWN_SOURCE'
  | 'UNKNOWN_REPLICA'
  | 'MISSING_KEY'
  | 'WRITE_ON_REPLICA'
  | 'READ_ONLY_SOURCE'
  | 'READ_ONLY_TRANSACTION'
  | 'CROSS_SOURCE_RELATION'
  | 'CROSS_SHARD'
  | 'CANNOT_MERGE'
  | 'TRANSACTION_MISMATCH'
  | 'ROUTER_BYPASSED'

export type UnavailableErrorCode =
  | 'NO_REPLICA_AVAILABLE'
  | 'NO_PRIMARY'
  | 'CONNECTION_LOST'
  | 'CONNECTION_TEST_FAILED'
  | 'CATALOG_FAILED'
  | 'ATOMIC_TIMEOUT'

/** On each error class's prototype, so that `instanceof` holds between our ESM and CJS builds. */
const CLASS = Symbol.for('prisma-extension-rw-split.error')

/** The base of every error that this package raises. Prisma's own errors pass through unchanged. */
export abstract class RwSplitError<Code extends string = string> extends Error {
  /** Stable across releases, unlike the message. */
  readonly code: Code

  constructor(code: Code, message: string) {
    super(message)
    this.code = code
  }

  static override [Symbol.hasInstance](value: unknown): boolean {
    const isNamed = Object.hasOwn(this.prototype, CLASS)
    if (!isNamed || typeof value !== 'object' || value === null) return super[Symbol.hasInstance](value)
    return CLASS in value && (this === RwSplitError || value[CLASS] === Reflect.get(this.prototype, CLASS))
  }
}

/** An option is wrong, or the extension cannot be applied to this client. */
export class ConfigurationError extends RwSplitError<ConfigurationErrorCode> {
  override readonly name = 'ConfigurationError'
}

/** An operation was refused because it has no right place to run. */
export class RoutingError extends RwSplitError<RoutingErrorCode> {
  override readonly name = 'RoutingError'
}

/** The schema of a source does not exist, or is not one that a tenant may have. */
export class NoSchemaError extends RoutingError {
  constructor(message: string) {
    super('UNKNOWN_SOURCE', message)
  }
}

/** A server that was needed did not answer. Trying again later may work. */
export class UnavailableError extends RwSplitError<UnavailableErrorCode> {
  override readonly name = 'UnavailableError'
}

export function brand(classes: Record<string, { prototype: object }>): void {
  for (const [name, { prototype }] of Object.entries(classes)) Object.defineProperty(prototype, CLASS, { value: name })
}

brand({ RwSplitError, ConfigurationError, RoutingError, UnavailableError })
