// Before a client's first query, Prisma reads the database's contract signature. All first queries wait for that read.
import type { QueryConfig } from 'pg'
import { NO_SCOPE } from '../core/context/scope.js'
import { viewFrom } from '../core/context/view.js'
import type { Router } from '../core/execute/router.js'
import { UnavailableError } from '../core/shared/errors.js'
import { TIMED_OUT, within } from '../core/shared/time.js'
import { DEFAULT_SOURCE } from '../core/sources/config.js'
import { isOutage } from '../core/sources/connection.js'
import type { Classification } from './classify.js'
import { diagnose } from './diagnose.js'
import { Statement } from './statement.js'

const SIGNATURE: Classification = { kind: 'read', locks: false, name: 'signature', tables: [] }

/** A catalog's loader may use the client, and would wait for itself if the read needed a tenant's source. */
const ON_DEFAULT = viewFrom([{ source: DEFAULT_SOURCE }])

/** How long the queries of other sources wait for the default one. */
const PATIENCE_MS = 1000

/** If Prisma changes these statements, they are refused. It then logs that it could not read the signature, and goes on. */
export function readsSignature({ text }: QueryConfig): boolean {
  return text.startsWith('SELECT ') && /\bFROM (?:pg_catalog\.pg_class\b|"prisma"\."signatures")/.test(text)
}

/** Prisma fails the first queries after a connection error. After any other error, it warns and lets them go on. */
export async function readSignature(router: Router, query: QueryConfig): Promise<unknown> {
  const reading = readOnDefault(router, query)
  if (!router.chooser.hasChoice) return reading
  const answer = await within(PATIENCE_MS, reading, true).catch((error: unknown) => {
    if (isOutage(diagnose(error).fault)) return TIMED_OUT
    throw error
  })
  if (answer !== TIMED_OUT) return answer
  throw new UnavailableError('NO_PRIMARY', 'The default source did not answer, so its signature was not checked.')
}

async function readOnDefault(router: Router, query: QueryConfig): Promise<unknown> {
  try {
    return await router.run(new Statement(query, SIGNATURE, NO_SCOPE, ON_DEFAULT))
  } catch (error) {
    // Writes wait for this read too, so `fallback: 'error'` must not keep it from the primary.
    if (!(error instanceof UnavailableError)) throw error
    return router.run(new Statement(query, SIGNATURE, { role: 'primary' }, ON_DEFAULT))
  }
}
