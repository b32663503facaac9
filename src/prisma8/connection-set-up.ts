import type { PoolClient, QueryConfig } from 'pg'
import { quote } from '../core/shared/quote.js'
import { DEFAULT_SOURCE } from '../core/sources/config.js'
import type { Contract } from './contract.js'
import { diagnose } from './diagnose.js'

/** What Prisma shows its middleware of the client. */
export interface ClientContext {
  readonly contract: Contract
  readonly log: { warn(event: object): void }
}

interface Signature {
  readonly storageHash: string
  readonly profileHash: string | null
}

const READ_SIGNATURE =
  'SELECT core_hash AS "storageHash", profile_hash AS "profileHash" FROM prisma.signatures WHERE space = \'app\''

const UNDEFINED_TABLE = '42P01'

const FINDINGS = {
  'CONTRACT.SIGNATURE_MISSING': 'has no contract signature',
  'CONTRACT.SIGNATURE_MISMATCH': 'is signed with another contract than the one that this client was built with',
  'CONTRACT.SIGNATURE_READ_FAILED': 'did not show its contract signature',
}

/** What Prisma does before it uses a database. It sees only one, so we do the same on all the others. */
export class ConnectionSetUp {
  /** The statement with which Prisma sets each of its connections up, once it has sent one. */
  sessionSettings: QueryConfig | undefined
  context: ClientContext | undefined
  /** Prisma has read the default source's signature, so the user has not turned that check off. */
  verifiesSignatures = false
  /** For each source that we have warned of. Its other servers, and its next pools, then give no second warning. */
  readonly #warnings = new Map<string, string>()

  /** Warns as Prisma does, in its log and with its codes. It rejects only if the connection is lost. */
  async verifySignature(client: PoolClient, source: string): Promise<void> {
    if (!this.context || !this.verifiesSignatures || source === DEFAULT_SOURCE) return
    const { contract, log } = this.context
    const expected = { storageHash: contract.storage.storageHash, profileHash: contract.profileHash ?? null }
    let actual: Signature | null = null
    let code: keyof typeof FINDINGS | undefined
    try {
      actual = (await client.query<Signature>(READ_SIGNATURE)).rows[0] ?? null
      if (!actual) code = 'CONTRACT.SIGNATURE_MISSING'
      else if (!matches(actual, expected)) code = 'CONTRACT.SIGNATURE_MISMATCH'
    } catch (error) {
      const diagnosis = diagnose(error)
      if (!diagnosis.isServerError) throw error
      code = diagnosis.code === UNDEFINED_TABLE ? 'CONTRACT.SIGNATURE_MISSING' : 'CONTRACT.SIGNATURE_READ_FAILED'
    }
    if (code === undefined) return void this.#warnings.delete(source)
    if (this.#warnings.get(source) === code) return
    this.#warnings.set(source, code)
    const message = `The database of source ${quote(source)} ${FINDINGS[code]}.`
    log.warn({ code, scope: 'contract-signature-verification', source, expected, actual, message })
  }
}

function matches(actual: Signature, { storageHash, profileHash }: Signature): boolean {
  return actual.storageHash === storageHash && (profileHash === null || actual.profileHash === profileHash)
}
