import { FailedCheck } from '../core/execute/checked-read.js'
import { ConfigurationError } from '../core/shared/errors.js'
import { pairHooks } from './duplicate-hooks.js'
import { bare, derive, queryHooks, type Client, type Extensions, type QueryHook, type Request } from './internals.js'

type Send = (request: Request) => Promise<unknown>

/** Serializes requests as `home` and the caller's extensions would, and sends them through `target`. */
export class RequestSender {
  readonly #home: Client
  /** The target without its proxy, which is slow to read through. */
  readonly #target: Client
  readonly #extensions: Extensions
  readonly #hasExtensions: boolean
  /** The target's own hooks may query the client that they were made for, which knows nothing of the schema. */
  readonly #isOfSchema: boolean
  readonly #loader: Client['_requestHandler']['dataloader']
  readonly #senders = new WeakMap<Extensions, Client>()
  #inExtensions = false

  constructor(home: Client, target: Client, isOfSchema: boolean) {
    this.#isOfSchema = isOfSchema
    this.#home = home
    this.#target = bare(target)
    this.#extensions = target._extensions
    this.#hasExtensions = !target._extensions.isEmpty()
    this.#loader = target._requestHandler.dataloader
  }

  /** Prisma's own flag, because a `process.nextTick` of ours would add a few percent to a point read's CPU time. */
  get isBatching(): boolean {
    return this.#loader.tickActive || this.#inExtensions
  }

  /** For each hook of `extensions`, the target's own copy of it if there is one. */
  copiesOf(extensions: Extensions, request: Request): readonly QueryHook[] {
    return this.#isOfSchema ? queryHooks(extensions, request) : pairHooks(extensions, this.#extensions, request).copies
  }

  execute(caller: Client, given: Request): Promise<unknown> {
    const target = this.#target
    const sender = this.#senderFor(caller._extensions)
    const isForeignSql = !given.model && target._activeProvider !== this.#home._activeProvider
    const request = isForeignSql ? inDialectOf(target, given) : given
    if (!this.#hasExtensions) return sender._executeRequest(request)

    const hooks = pairHooks(caller._extensions, this.#extensions, request).unpaired
    if (hooks.length === 0) return sender._executeRequest(request)
    if (this.#isOfSchema) throw hookOfServer()

    // The request reaches Prisma's batching only after the hooks, later in this tick.
    if (!this.#inExtensions) process.nextTick(() => (this.#inExtensions = false))
    this.#inExtensions = true
    const run = (send: Send): Promise<unknown> =>
      derive(target, {
        _extensions: derive(this.#extensions, {
          getAllQueryCallbacks: () => hooks,
          getAllComputedFields: () => undefined,
        }),
        _executeRequest: send,
      })._request({ ...request, isRouted: true })
    const send: Send = (changed) => sender._executeRequest(changed)
    return request.transaction?.lease ? keptInLease(request, run, send) : run(send)
  }

  #senderFor(_extensions: Extensions): Client {
    const { _requestHandler } = this.#target
    let sender = this.#senders.get(_extensions)
    if (!sender) this.#senders.set(_extensions, (sender = derive(this.#home, { _extensions, _requestHandler })))
    return sender
  }
}

/**
 * A hook can send a read in a transaction of its own, and so to a server that has not been checked. Raw SQL that
 * may write does not even get to the hooks.
 */
async function keptInLease(request: Request, run: (send: Send) => Promise<unknown>, send: Send): Promise<unknown> {
  if (request.model === undefined && request.transaction?.lease === 'plain') throw new FailedCheck()
  let wasSent = false
  const result = await run(async (changed) => {
    if (changed.transaction !== request.transaction) throw new FailedCheck()
    wasSent = true
    return send(changed)
  })
  if (!wasSent) throw new FailedCheck()
  return result
}

function hookOfServer(): ConfigurationError {
  return new ConfigurationError(
    'INVALID_OPTION',
    "A source with a schema cannot run a query extension that only its server's client has. Apply it to the routed client.",
  )
}

/** Raw SQL gets its placeholders, $1 or ?, from a mapper that is bound to the provider of the client. */
function inDialectOf(target: Client, request: Request): Request {
  const spy = derive(target, { _request: ({ argsMapper }: Request) => argsMapper })
  return { ...request, argsMapper: spy.$executeRawInternal(undefined, request.clientMethod, request.args) }
}
