import { types } from 'node:util'
import { currentScope, lendReach, runReached, type Reach } from '../core/context/scope.js'
import { databaseOf, destinationOf, through } from '../core/context/view.js'
import { ResultFields } from './computed-fields.js'
import { hasBehaviour, isPlain } from './has-behaviour.js'
import { isOwnMember, type Compute } from './internals.js'

type Method = (this: unknown, ...args: unknown[]) => unknown

/** What is under a cover, through all membranes. */
const bareValues = new WeakMap<object, object>()

/** The callbacks that take the result of a query straight to the user, past no code of an extension. */
const resultCallbacks = new WeakSet<object>()

/**
 * Makes an extension follow a view or a transaction, though it uses a client that it closed over. Every call through
 * the membrane runs with the reach in its scope, and whatever it gives out that can run code later is covered too.
 * Applying the extension again would do the same, but would repeat its set-up and split its state.
 */
export class Membrane {
  readonly #reach: Reach
  /** Has the members that every client has, which are Prisma's or ours. */
  readonly #layer: object
  readonly #covers = new WeakMap<object, object>()
  readonly #covered = new WeakMap<object, object>()
  /** The user's own values, which come back as they went in. As the values of a map, rows would outlive a minor GC. */
  readonly #visitors = new WeakSet<object>()
  /** From the user's functions to their stand-ins, and back. */
  readonly #callbacks = new WeakMap<object, Method>()
  readonly #originals = new WeakMap<object, Method>()

  constructor(reach: Reach, layer: object) {
    this.#reach = reach
    this.#layer = layer
  }

  cover<T>(value: T): T {
    if (!isReference(value) || this.#covered.has(value) || this.#visitors.has(value)) return value
    const known = this.#originals.get(value) ?? this.#covers.get(value)
    if (known) return known as T
    if (isBarePromise(value)) return value.then((result) => this.cover(result)) as T
    return hasBehaviour(value) ? this.#proxy(value, false) : value
  }

  #proxy<T extends object>(value: T, isClientMethod: boolean): T {
    const target = Object.isFrozen(value) ? thawed(value) : value
    const proxy = new Proxy(target, {
      get: (_, key) => (isFixed(target, key) ? Reflect.get(target, key) : this.#get(value, key)),
      set: (_, key, given) => this.#enter(() => Reflect.set(value, key, this.#admit(given))),
      apply: (_, self, args: unknown[]) => this.#call(value as Method, self, args, isClientMethod),
      construct: (_, args: unknown[], subclass) =>
        this.cover(this.#enter(() => Reflect.construct(value as Method, args, this.#uncover(subclass)) as object)),
    })
    this.#covers.set(value, proxy)
    this.#covered.set(proxy, value)
    bareValues.set(proxy, bareValues.get(value) ?? value)
    return proxy
  }

  #get(owner: object, key: string | symbol): unknown {
    // `call`, `apply` and `bind` must act on the cover.
    if (typeof owner === 'function' && key in Function.prototype) return Reflect.get(owner, key)
    const isOfClient = key in this.#layer && '$routing' in owner && !isOwnMember(key)
    const value: unknown = this.#enter(() => Reflect.get(owner, key) as unknown)
    if (key === 'constructor' || (typeof key === 'symbol' && typeof value !== 'function')) return value
    if (isComputedValue(owner, value)) return value
    if (!isOfClient || key === '$parent') return this.cover(value)
    const isPublicMethod = typeof value === 'function' && String(key).startsWith('$')
    return isPublicMethod ? (this.#covers.get(value) ?? this.#proxy(value, true)) : value
  }

  #call(method: Method, self: unknown, args: unknown[], isClientMethod: boolean): unknown {
    const bare = this.#uncover(self)
    // An extension's `this` stays covered, in case it is kept. A class's private fields would refuse that.
    const receiver = !isClientMethod && isReference(bare) && isPlain(bare) ? self : bare
    const isQuery = isReference(bare) && Reflect.get(bare, Symbol.toStringTag) === 'PrismaPromise'
    const admitted = args.map((it) => (isQuery && isUsersCallback(it) ? this.#resultCallback(it) : this.#admit(it)))
    return this.cover(this.#enter(() => Reflect.apply(method, receiver, admitted)))
  }

  /** No extension can have kept these rows for another caller, so their fields can be bound, and they need no cover. */
  #resultCallback(fn: Method): Method {
    const callback = this.#callback(fn)
    const bindRows: Method = (result) => {
      const fields = ResultFields.of(result)
      fields?.wrap((compute) => this.bindField(compute))
      if (fields) this.#visitors.add(result as object)
      return callback(result)
    }
    resultCallbacks.add(bindRows)
    return bindRows
  }

  /**
   * Entering an async context costs a third of what a row does. So a field that has given mere data does without, unless
   * a database depends on that.
   */
  bindField(compute: Compute): Compute {
    const mustEnter = destinationOf(this.#reach.view) !== undefined
    let gaveData = false
    return (row, model) => {
      const run = (): unknown => compute(row, model)
      const value = gaveData && !mustEnter ? lendReach(this.#reachInside, run) : this.#enter(run)
      const isData = !isReference(value) || isInstance(value) || !hasBehaviour(value)
      gaveData = isData && value !== null && value !== undefined
      return isData ? value : this.cover(value)
    }
  }

  #enter<T>(fn: () => T): T {
    return runReached(this.#reachInside(currentScope().reach), fn)
  }

  /** This membrane's reach, inside that of the code which is calling through it. */
  readonly #reachInside = (outer: Reach | undefined): Reach => {
    const { owner, view, transaction = outer?.transaction } = this.#reach
    if (outer?.owner !== owner || outer === this.#reach) return this.#reach
    return { owner, view: through(outer.hook ? databaseOf(outer.view) : outer.view, view), transaction }
  }

  #uncover<T>(value: T): T {
    return isReference(value) ? ((this.#covered.get(value) as T | undefined) ?? value) : value
  }

  #admit(value: unknown): unknown {
    if (!isReference(value)) return value
    // A client must keep its view, since the extension may keep the client.
    if (this.#covered.has(value)) return isPlain(value) ? value : this.#uncover(value)
    if (typeof value === 'function' && !isFixed(value, 'prototype')) return this.#callback(value as Method)
    this.#visitors.add(value)
    return value
  }

  /** A function of the user's is not the extension's code, so it runs with the reach of whoever passed it in. */
  #callback(fn: Method): Method {
    const { reach } = currentScope()
    const known = reach ? undefined : this.#callbacks.get(fn)
    if (known) return known
    const callback = new Proxy(fn, {
      apply: (_, self: unknown, args: unknown[]) => {
        const covered = args.map((argument) => this.cover(argument))
        const result = runReached(reach, () => Reflect.apply(fn, this.cover(self), covered))
        return isBarePromise(result) ? result.then((value) => this.#admit(value)) : this.#admit(result)
      },
    })
    if (!reach) this.#callbacks.set(fn, callback)
    this.#originals.set(callback, fn)
    return callback
  }
}

function isReference(value: unknown): value is object {
  return (typeof value === 'object' && value !== null) || typeof value === 'function'
}

function isUsersCallback(value: unknown): value is Method {
  return typeof value === 'function' && (currentScope().reach === undefined || resultCallbacks.has(value))
}

/** An instance in a row's computed field is a value, such as an amount of money, which a proxy would only get in the way of. */
function isComputedValue(owner: object, value: unknown): boolean {
  const row = bareValues.get(owner) ?? owner
  return isInstance(value) && types.isProxy(row) && !('$parent' in row) && isPlain(row)
}

function isInstance(value: unknown): boolean {
  if (typeof value !== 'object' || value === null || bareValues.has(value)) return false
  return !isPlain(value) && !Array.isArray(value) && !types.isPromise(value)
}

function isBarePromise(value: unknown): value is Promise<unknown> {
  return types.isPromise(value) && Object.keys(value).length === 0
}

/** A proxy may not give another value for such a property. Among functions, only classes have such a `prototype`. */
function isFixed(target: object, key: string | symbol): boolean {
  const descriptor = Reflect.getOwnPropertyDescriptor(target, key)
  return descriptor?.configurable === false && descriptor.writable === false
}

/** A stand-in whose properties are not fixed. */
function thawed<T extends object>(value: T): T {
  if (typeof value === 'function') return value
  const empty = Array.isArray(value) ? [] : (Object.create(Object.getPrototypeOf(value) as object | null) as object)
  for (const key of Object.keys(value)) Object.defineProperty(empty, key, { configurable: true, enumerable: true })
  return empty as T
}
