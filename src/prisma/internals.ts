// Every private name of Prisma's that this package uses is in this file. Prisma's sources are in the source map
// @prisma/client/runtime/client.js.map.
import { ConfigurationError } from '../shared/errors.js'

const SUPPORTED_PRISMA = '~6.19.3 || ^7.0.0'

export interface Field {
  readonly name: string
  readonly kind: string
  readonly type: string
}

export type Models = Readonly<Record<string, { readonly fields: readonly Field[] } | undefined>>

/** What Prisma attaches to each operation of a transaction. Only batches have a lock, which counts its waiters. */
export interface TransactionHandle {
  readonly kind: 'itx' | 'batch'
  readonly lock?: { then(onReady?: (value: unknown) => unknown, onError?: (error: unknown) => unknown): unknown }
}

export interface Request {
  readonly action: string
  readonly clientMethod: string
  readonly model?: string
  readonly jsModelName?: string
  readonly args?: unknown
  readonly argsMapper?: unknown
  readonly transaction?: TransactionHandle
}

interface Extensions {
  isEmpty(): boolean
  getAllQueryCallbacks(model: string, operation: string): readonly unknown[]
}

type Start = (transaction?: TransactionHandle) => Promise<unknown>
type Callback = (client: Client) => PromiseLike<unknown>

interface BatchMember {
  readonly [Symbol.toStringTag]?: string
  requestTransaction?(transaction: TransactionHandle): PromiseLike<unknown>
}

export interface Client {
  readonly _originalClient: Client
  readonly _appliedParent: Client
  readonly _extensions: Extensions
  readonly _requestHandler: { readonly dataloader: { readonly tickActive: boolean } }
  readonly _engine: { transaction: unknown }
  readonly _runtimeDataModel: { readonly models: Models }
  readonly _activeProvider: string
  readonly _clientVersion?: string
  _createPrismaPromise(start: Start, spec?: unknown): PromiseLike<unknown>
  _request(request: Request): Promise<unknown>
  _executeRequest(request: Request): Promise<unknown>
  _createItxClient(transaction: TransactionHandle, ...rest: unknown[]): Client
  _transactionWithCallback(input: { callback: Callback }): Promise<unknown>
  _transactionWithArray(input: { promises: (BatchMember | undefined)[] }): Promise<unknown>
  $executeRawInternal(transaction: undefined, clientMethod: string, args: unknown): unknown
  $extends(extension: object): Client
  $queryRawUnsafe(sql: string): PromiseLike<unknown>
  $connect(): Promise<void>
  $disconnect(): Promise<void>
}

const NEEDED: Readonly<Record<string, string>> = {
  '_extensions.isEmpty': 'function',
  '_extensions.append': 'function',
  '_extensions.getAllQueryCallbacks': 'function',
  '_requestHandler.request': 'function',
  '_requestHandler.dataloader.tickActive': 'boolean',
  '_engine.transaction': 'function',
  '_runtimeDataModel.models': 'object',
  '_originalClient.$extends': 'function',
  _appliedParent: 'object',
  _activeProvider: 'string',
  _createPrismaPromise: 'function',
  _request: 'function',
  _executeRequest: 'function',
  _createItxClient: 'function',
  _transactionWithCallback: 'function',
  _transactionWithArray: 'function',
  $executeRawInternal: 'function',
}

export function isClient(value: unknown): boolean {
  const client = value as Partial<Client> | null | undefined
  return typeof client?.$extends === 'function' && typeof client.$disconnect === 'function'
}

export function checkedClient(value: unknown): Client {
  const read = (path: string): unknown =>
    path.split('.').reduce((owner, key) => (owner as Record<string, unknown> | undefined)?.[key], value)
  const missing = Object.keys(NEEDED).find((path) => typeof read(path) !== NEEDED[path])
  if (missing === undefined) return value as Client
  throw new ConfigurationError(
    'UNSUPPORTED_PRISMA',
    `This Prisma client (version ${(value as Client | undefined)?._clientVersion ?? 'unknown'}) has no ${missing}. ` +
      `Use a real client of Prisma ${SUPPORTED_PRISMA}, or a newer prisma-extension-rw-split.`,
  )
}

/** The client under all extensions, and under the proxy that adds models. */
export const bare = (client: Client): Client => client._originalClient
export const providerOf = (client: Client): string => client._activeProvider
export const modelsOf = (client: Client): Models => client._runtimeDataModel.models

export function queryHooks(
  { _extensions: extensions }: Pick<Client, '_extensions'>,
  request: Request,
): readonly unknown[] {
  const { jsModelName, action, clientMethod } = request
  return extensions.getAllQueryCallbacks(jsModelName ?? '$none', jsModelName ? action : clientMethod)
}

/** A transaction's client passes its transaction to every promise that it starts, and does so at once. */
export function transactionOf(client: Client): TransactionHandle | undefined {
  let found: TransactionHandle | undefined
  void client._createPrismaPromise((transaction) => Promise.resolve((found = transaction))).then()
  return found
}

/** The points at which we step into a client. `client` is the one that the user called. */
export interface Hooks {
  /** When a lazy promise is made. */
  defer(start: Start): Start
  /** Before query extensions, if the client has extensions. */
  request(client: Client, request: Request, next: (request: Request) => Promise<unknown>): Promise<unknown>
  /** After query extensions, and before serialization and batching. */
  execute(client: Client, request: Request): Promise<unknown>
  /** `start` runs the transaction on `target`, and copies `tag` onto its handle. */
  interactive(
    client: Client,
    callback: Callback,
    start: (target: Client, tag: object, callback: Callback) => Promise<unknown>,
  ): Promise<unknown>
  /** `start` runs the batch, and gives each member the handle that `swap` returns. */
  batch(
    client: Client,
    start: (swap: (handle: TransactionHandle) => TransactionHandle) => Promise<unknown>,
  ): Promise<unknown>
}

/**
 * Makes an object to stand between the bare client and extended ones, with our hooks and `members`. We add no
 * extension of Prisma's kind: with even one in its list, Prisma does more work for every request and result.
 */
export function createLayer(client: Client, hooks: Hooks, members: object): Client {
  const original = bare(client)
  const overrides: Partial<Client> & ThisType<Client> = {
    _createPrismaPromise: (start, spec) => original._createPrismaPromise(hooks.defer(start), spec),
    _request(request) {
      if (this._extensions.isEmpty()) return original._request.call(this, request)
      return hooks.request(this, request, (changed) => original._request.call(this, changed))
    },
    _executeRequest(request) {
      return hooks.execute(this, request)
    },
    _transactionWithCallback(input) {
      return hooks.interactive(this, input.callback, (target, tag, callback) => {
        const tagged: Client['_createItxClient'] = (handle, ...rest) =>
          this._createItxClient({ ...handle, ...tag }, ...rest)
        const onTarget = new Proxy(this, {
          get: (self, name): unknown =>
            name === '_engine' ? target._engine : name === '_createItxClient' ? tagged : Reflect.get(self, name),
        })
        return original._transactionWithCallback.call(onTarget, { ...input, callback })
      })
    },
    _transactionWithArray(input) {
      return hooks.batch(this, (swap) => {
        const promises = input.promises.map((member) =>
          member?.requestTransaction
            ? {
                [Symbol.toStringTag]: member[Symbol.toStringTag],
                requestTransaction: (handle: TransactionHandle) => member.requestTransaction!(swap(handle)),
              }
            : member,
        )
        return original._transactionWithArray.call(this, { ...input, promises })
      })
    },
  }
  // Prisma lists a client's methods from the object just above its _originalClient, which will be this one.
  const listed = Object.getOwnPropertyDescriptors(Object.getPrototypeOf(original))
  for (const name of Object.keys(listed)) if (Object.hasOwn(original, name)) delete listed[name]
  return Object.assign(Object.create(original, listed) as Client, overrides, members)
}

/** A copy of `client` over the layer. It, its `$parent`s and all clients later extended from it inherit `state`. */
export function rebase(client: Client, layer: Client, state: object): Client {
  const base = derive(layer, state)
  Object.defineProperty(base, '_originalClient', { value: base })

  const copy = (from: Client): Client => {
    const standIn = { _originalClient: base, _extensions: { append: () => from._extensions } }
    const copied = base.$extends.call(standIn, {})
    let parent: Client | undefined
    const get = (): Client => (parent ??= from._appliedParent === from ? copied : copy(from._appliedParent))
    return Object.defineProperty(copied, '_appliedParent', { configurable: true, get })
  }
  return copy(client)
}

/** Serializes requests as `home` and the caller's extensions would, and sends them through `target`. */
export class Executor {
  readonly #home: Client
  /** The target without its proxy, which is slow to read through. */
  readonly #target: Client
  readonly #extensions: Extensions
  readonly #hasExtensions: boolean
  readonly #loader: Client['_requestHandler']['dataloader']
  readonly #senders = new WeakMap<Extensions, Client>()
  #inExtensions = false

  constructor(home: Client, target: Client) {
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

  execute(caller: Client, given: Request): Promise<unknown> {
    const target = this.#target
    const sender = this.#senderFor(caller._extensions)
    const isForeignSql = !given.model && target._activeProvider !== this.#home._activeProvider
    const request = isForeignSql ? inDialectOf(target, given) : given
    if (!this.#hasExtensions) return sender._executeRequest(request)

    // The same extension is often applied to every client, and must still run once.
    const done = queryHooks(caller, request)
    const hooks = queryHooks({ _extensions: this.#extensions }, request).filter((hook) => !done.includes(hook))
    if (hooks.length === 0) return sender._executeRequest(request)

    // The request reaches Prisma's batching only after the hooks, later in this tick.
    if (!this.#inExtensions) process.nextTick(() => (this.#inExtensions = false))
    this.#inExtensions = true
    return derive(target, {
      _extensions: derive(this.#extensions, {
        getAllQueryCallbacks: () => hooks,
        getAllComputedFields: () => undefined,
      }),
      _executeRequest: (changed: Request) => sender._executeRequest(changed),
    })._request({ ...request })
  }

  #senderFor(_extensions: Extensions): Client {
    const { _requestHandler } = this.#target
    let sender = this.#senders.get(_extensions)
    if (!sender) this.#senders.set(_extensions, (sender = derive(this.#home, { _extensions, _requestHandler })))
    return sender
  }
}

/** Raw SQL gets its placeholders, $1 or ?, from a mapper that is bound to the provider of the client. */
function inDialectOf(target: Client, request: Request): Request {
  const spy = derive(target, { _request: ({ argsMapper }: Request) => argsMapper })
  return { ...request, argsMapper: spy.$executeRawInternal(undefined, request.clientMethod, request.args) }
}

/** Defines rather than assigns, since an assignment would reach the `set` trap of a proxy in the prototype chain. */
function derive<T extends object>(parent: T, own: object): T {
  return Object.create(parent, Object.getOwnPropertyDescriptors(own)) as T
}
