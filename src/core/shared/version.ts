import { ConfigurationError } from './errors.js'

/** A test compares it with package.json. */
export const VERSION = '0.2.0'

/** Every version looks for this name on the global object when it is loaded. */
const CLAIM = Symbol.for('prisma-extension-rw-split.scope')
const SHARED = Symbol.for(`prisma-extension-rw-split@${VERSION}`)

/** A program can hold both our ESM and our CJS build, and a scope opened through one must reach the router of another. */
export function sharedByBuilds<T>(name: string, make: () => T): T {
  const shared = ((globalThis as Record<symbol, Record<string, T> | undefined>)[SHARED] ??= claimProcess())
  return (shared[name] ??= make())
}

/** One version would not see the scopes of another, and would send their queries to the default database. */
function claimProcess(): Record<string, never> {
  const refuse = (): never => {
    throw new ConfigurationError(
      'ALREADY_APPLIED',
      `This process loads prisma-extension-rw-split ${VERSION} and another version of it. Find both with npm ls, and keep one.`,
    )
  }
  if (CLAIM in globalThis) refuse()
  Object.defineProperty(globalThis, CLAIM, { get: refuse })
  return {}
}
