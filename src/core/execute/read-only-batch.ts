import { Session } from '../context/session.js'
import { viewFrom, type Choice } from '../context/view.js'
import type { Connection } from '../sources/connection.js'
import type { Intent, Lease, Operation, Executor } from './operation.js'
import { otherServer, otherSource, refuseWriteInReadOnly, refuseWriteOnReplica, unroutedMember } from './refusals.js'

export interface SendAll {
  /** Resolves when every member of the batch has come, as this one has. */
  ready(member: Operation): PromiseLike<unknown>
  /** Sends them as one read-only transaction, and gives their results. */
  send(members: readonly Operation[], connection: Connection): Promise<unknown[]>
  lease(members: readonly Operation[], connection: Connection): Promise<Lease>
}

/** A batch that cannot write. Its members are gathered and delivered as one read, which can move to another server. */
export class ReadOnlyBatch implements Executor {
  readonly start: Intent
  readonly #sender: SendAll
  readonly #outside: Executor
  readonly #members: Operation[] = []
  #choice: Choice
  #results: Promise<unknown> | undefined

  constructor(start: Intent, sender: SendAll, outside: Executor) {
    this.start = start
    this.#sender = sender
    this.#outside = outside
    this.#choice = start.view
  }

  async run(operation: Operation, source: string): Promise<unknown> {
    refuseWriteOnReplica(operation, this.start.view)
    refuseWriteInReadOnly(operation)
    this.#admit(operation, source)
    const index = this.#members.push(operation) - 1
    await this.#sender.ready(operation)
    return ((await (this.#results ??= this.#outside.run(this.#whole(), source))) as unknown[])[index]
  }

  joinUnrouted(): Promise<void> {
    return Promise.reject(unroutedMember())
  }

  /** It holds nothing of its own. */
  end(): void {}

  #admit({ view }: Operation, source: string): void {
    const chosen = this.#choice
    if ((chosen.source ?? source) !== source) throw otherSource(String(chosen.source), source)
    const { role = chosen.role, replica = chosen.replica } = view
    if (role !== (chosen.role ?? role) || replica !== (chosen.replica ?? replica)) throw otherServer(view)
    this.#choice = { source, role, replica }
  }

  /** As fresh as any member needs. */
  #whole(): Operation {
    const parts = this.#members
    const scopes = [this.start, ...parts].map(({ scope }) => scope)
    const sessions = [...new Set(scopes.flatMap(({ session }) => session ?? []))]
    const acceptsStale = this.start.view.role === 'replica' || parts.every(({ view }) => view.role === 'replica')
    const view = viewFrom([this.#choice.role === 'replica' && !acceptsStale ? {} : this.#choice])
    const roles = scopes.map(({ role }) => role)
    const role = roles.includes('primary') ? 'primary' : roles.find((it) => it !== undefined)
    return {
      kind: 'read',
      model: undefined,
      name: '$transaction',
      args: undefined,
      view,
      scope: { role, session: sessions.length > 1 ? new Session([], ...sessions) : sessions[0] },
      parts,
      relatedModels: () => [],
      shape: () => parts.map((part) => part.shape()).join(';'),
      isAtomic: () => true,
      escapesTransaction: () => false,
      lease: (connection) => this.#sender.lease(parts, connection),
      send: (connection) => this.#sender.send(parts, connection),
    }
  }
}
