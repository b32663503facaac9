import { types } from 'node:util'
import { bare, isMarker, isOwnMember, type Client } from './internals.js'

/** A loop can ask about one large value again and again, so the answer for one with more objects than this is kept. */
const LARGE = 64
const largeData = new WeakSet<object>()

/** Whether the value is, or holds, something that can run an extension's code later: a function, or a builder. */
export function hasBehaviour(root: unknown): boolean {
  if (typeof root !== 'object' || root === null) return typeof root === 'function'
  if (largeData.has(root)) return false
  // A loop over a set also reaches what is added meanwhile, and each object only once.
  const objects = new Set<object>([root])
  const isFunction = (value: unknown): boolean => {
    if (typeof value === 'object' && value !== null) objects.add(value)
    return typeof value === 'function'
  }
  for (const value of objects) {
    // Prisma's clients, models, and rows with computed fields.
    if (types.isProxy(value)) return true
    if (Array.isArray(value) || types.isMap(value) || types.isSet(value)) {
      for (const item of value.values()) if (isFunction(item)) return true
      continue
    }
    if (!isPlain(value)) {
      if (isValueType(value)) continue
      if (hasMethods(Object.getPrototypeOf(value) as object)) return true
    }
    for (const key in value) {
      const descriptor = Object.getOwnPropertyDescriptor(value, key)
      if (descriptor?.get !== undefined || isFunction(descriptor?.value)) return true
    }
  }
  if (objects.size > LARGE) largeData.add(root)
  return false
}

/** Whether it is of a subclass with fields, such as arrow functions, that may hold the unrouted `this`. */
export function hasOwnMembers(client: Client): boolean {
  return Object.entries(bare(client)).some(([key, value]) => isOwnMember(key) && hasBehaviour(value))
}

/** An object literal, of whichever realm. */
export function isPlain(value: object): boolean {
  const prototype = Object.getPrototypeOf(value) as object | null
  return prototype === null || Object.getPrototypeOf(prototype) === null
}

/** An instance of a class with none is plain data with a name. */
function hasMethods(prototype: object): boolean {
  const parent = Object.getPrototypeOf(prototype) as object | null
  return parent !== null && (Reflect.ownKeys(prototype).some((key) => key !== 'constructor') || hasMethods(parent))
}

function isValueType(value: object): boolean {
  const tag = Object.prototype.toString.call(value).slice('[object '.length, -1)
  if (tag === 'Object') return isMarker(value)
  return tag === 'Decimal' || (tag !== 'Promise' && tag in globalThis)
}
