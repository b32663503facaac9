import { ConfigurationError } from '../core/shared/errors.js'

export function unsupported(finding: string): ConfigurationError {
  return new ConfigurationError(
    'UNSUPPORTED_PRISMA',
    `This Prisma cannot be routed safely: ${finding}. Use one copy of a version that docs/prisma8.md lists.`,
  )
}

/** Takes the things of Prisma's that we rely on, each with whether it is as we expect. */
export function expectOfPrisma(expectations: Record<string, boolean>): void {
  const changed = Object.keys(expectations).filter((name) => !expectations[name])
  if (changed.length > 0) throw unsupported(`it has changed ${changed.join(', ')}`)
}
