import { DEFAULT_SOURCE } from '../sources/config.js'
import type { Operation, Executor } from './operation.js'
import { bypassed, otherSource, refuseMovedPrimary, refuseUnguardedSql } from './refusals.js'
import { Reporter } from './reporter.js'
import type { Services } from './services.js'

/** The executors of work that goes through the client from before our extension, and so to the default primary. */
export class Unrouted {
  readonly #services: Services

  /** It returns the client's own promise: a batch reports the error of whichever member rejects first. */
  readonly transaction: Executor = {
    run: (operation, name) => {
      if (name !== DEFAULT_SOURCE) throw otherSource(DEFAULT_SOURCE, name)
      const source = this.#services.registry.defaultSource
      const { primary } = source.cluster
      refuseMovedPrimary(source.cluster, primary.pool.client)
      const answer = new Reporter(this.#services, operation, source).sendInTransaction(primary, primary.pool.client)
      // Its other statements are hidden from us, and may have written.
      const record = (): void => this.recordWrite(operation)
      answer.then(record, record)
      return answer
    },
  }

  constructor(services: Services) {
    this.#services = services
  }

  /** For an operation that an earlier extension sends or answers by itself, past the executor `instead`. */
  bypass(instead: Executor | undefined): Executor {
    return {
      start: instead?.start,
      sourceName: instead?.sourceName,
      run: (operation, name) => {
        if (name !== DEFAULT_SOURCE) throw bypassed(operation, name)
        refuseUnguardedSql(operation, operation.view)
        return Promise.resolve()
      },
    }
  }

  recordWrite({ scope }: Operation): void {
    const { registry, readYourWrites } = this.#services
    readYourWrites.recordWrite(registry.defaultSource, scope.session)
  }
}
