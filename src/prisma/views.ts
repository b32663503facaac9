import { currentScope, type Reach } from '../core/context/scope.js'
import { ViewCache } from '../core/context/view-cache.js'
import {
  NO_VIEW,
  stepTo,
  viewFrom,
  viewMethods,
  type Choice,
  type Destination,
  type View,
} from '../core/context/view.js'
import type { DistributedTransaction } from '../core/execute/distributed-transaction.js'
import type { Router } from '../core/execute/router.js'
import { Transaction } from '../core/execute/transaction.js'
import type { Registry } from '../core/sources/registry.js'
import type { Source } from '../core/sources/source.js'
import { hasOwnMembers } from './has-behaviour.js'
import { extensionsOf, nodesOf, type Client, type Compute, type Extension } from './internals.js'
import { rebase } from './layer.js'
import { Membrane } from './membrane.js'
import { executorOf, VIEW, viewOf } from './tags.js'

type Reached = Pick<Reach, 'view'> & { readonly transaction?: ReachedTransaction }
type Cache = WeakMap<Client, ViewCache<Client>>

/** The transaction through which an extension was reached. */
export interface ReachedTransaction {
  readonly record: Transaction | DistributedTransaction
  readonly client: Client
}

/** Makes the clients that `$primary()`, `$replica()`, `$source()` and `$key()` return, and those of transactions. */
export class Views {
  readonly #router: Router
  readonly #registry: Registry
  readonly #layer: () => Client
  readonly #cache: Cache = new WeakMap()
  /** The views of a source go when the source does. */
  readonly #cachesBySource = new WeakMap<Source, Cache>()
  /**
   * The clients whose only code is Prisma's and query hooks. A plain copy of such a client works as a view. Any other
   * client needs a membrane, since its methods may have closed over a client, or it may be somebody's wrapper.
   */
  readonly #plain = new WeakSet<Client>()

  constructor(router: Router, registry: Registry, layer: () => Client) {
    this.#router = router
    this.#registry = registry
    this.#layer = layer
  }

  root(client: Client): Client {
    const root = rebase(client, this.#layer(), { [VIEW]: NO_VIEW })
    const earlier = nodesOf(extensionsOf(client)).map(({ extension }) => extension)
    const hasMembers = hasOwnMembers(client)
    if (!hasMembers && !earlier.some(hasMethods)) this.#plain.add(root)
    // Such methods may hold the unrouted client, whose guard needs to know when they run.
    const mayHoldUnrouted = hasMembers || earlier.some((it) => it.client ?? it.model)
    return mayHoldUnrouted && this.#router.chooser.hasChoice ? this.#cover(root, { view: NO_VIEW }) : root
  }

  /** Makes computed fields, and the methods that they give, keep to the database that their row came from. */
  binderTo(getDestination: () => Destination): (compute: Compute) => Compute {
    let membrane: Membrane | undefined
    return (compute) => {
      const { source, key, ofRow } = getDestination()
      membrane ??= this.#membrane({ view: viewFrom([stepTo({ source, key, ofRow })]) })
      return membrane.bindField(compute)
    }
  }

  noteExtended(client: Client, extension: Extension, result: Client): void {
    if (this.#plain.has(client) && !hasMethods(extension)) this.#plain.add(result)
  }

  /** What the callback of a transaction on `client` is given. */
  ofTransaction(client: Client, tx: Client, record: Transaction): Client {
    if (this.#plain.has(client)) return tx
    return this.#cover(tx, { view: record.start.view, transaction: { record, client: tx } })
  }

  /** Always behind a membrane, since a copy that `$source()` made of it would leave the transaction. */
  ofDistributed(tx: Client, record: DistributedTransaction, view: View): Client {
    return this.#cover(tx, { view, transaction: { record, client: tx } })
  }

  /** The methods to put on a client. */
  methods(): object {
    return viewMethods(this.#narrow.bind(this))
  }

  #narrow(client: Client, choice: Choice, name: string): Client {
    // An extension's own choice must be a new step, even where the view that it was reached through has a like one.
    const { reach } = currentScope()
    const cache = reach === undefined || reach.hook !== undefined ? this.#cacheFor(choice) : undefined
    const known = cache?.get(client)?.get(name)
    if (known) return known

    const view = viewFrom([...viewOf(client)!.steps, choice])
    const record = executorOf(client, this.#router)
    if (record instanceof Transaction) {
      record.admit(choice)
      // Only an operation shows where a key leads.
      return choice.destination ? this.#cover(client, { view, transaction: { record, client } }) : client
    }

    const isPlain = this.#plain.has(client)
    const copy = isPlain ? rebase(client, this.#layer(), { [VIEW]: view }) : this.#cover(client, { view })
    if (isPlain) this.#plain.add(copy)
    if (cache && !cache.has(client)) cache.set(client, new ViewCache())
    return cache?.get(client)?.set(name, copy) ?? copy
  }

  #cacheFor({ source: name }: Choice): Cache | undefined {
    if (name === undefined) return this.#cache
    const source = this.#registry.get(name)
    return source && (this.#cachesBySource.get(source) ?? this.#cachesBySource.set(source, new WeakMap()).get(source))
  }

  #cover(client: Client, reach: Reached): Client {
    return this.#membrane(reach).cover(client)
  }

  #membrane(reach: Reached): Membrane {
    return new Membrane({ ...reach, owner: this.#router }, this.#layer())
  }
}

function hasMethods({ client, model, result }: Extension): boolean {
  return Boolean(client ?? model ?? result)
}
