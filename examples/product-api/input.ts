import { HttpError } from '../shared/http-error.js'

const MAX_INTEGER = 2 ** 31 - 1

interface ProductInput {
  sku: string
  name: string
  priceCents: number
}

const isWhole = (value: unknown) => Number.isInteger(value) && Number(value) >= 0 && Number(value) <= MAX_INTEGER

// PostgreSQL cannot store a NUL, nor half of a surrogate pair.
const isText = (value: unknown, max: number) =>
  typeof value === 'string' && value.trim() !== '' && value.length <= max && !/[\p{Cc}\p{Cs}]/u.test(value)

const FIELDS = new Map([
  ['sku', { expected: 'one line of 1 to 40 characters', isValid: (value: unknown) => isText(value, 40) }],
  ['name', { expected: 'one line of 1 to 200 characters', isValid: (value: unknown) => isText(value, 200) }],
  ['priceCents', { expected: `a whole number from 0 to ${MAX_INTEGER}`, isValid: isWhole }],
])

export function readChanges(body: unknown): Partial<ProductInput> {
  if (typeof body !== 'object' || body === null || Array.isArray(body)) throw new HttpError(400, 'Send a JSON object.')
  for (const [name, value] of Object.entries(body)) {
    const field = FIELDS.get(name)
    if (!field) throw new HttpError(400, `A product has only these fields: ${[...FIELDS.keys()].join(', ')}.`)
    if (!field.isValid(value)) throw new HttpError(400, `${name} must be ${field.expected}.`)
  }
  return body
}

export function readProduct(body: unknown): ProductInput {
  const product = readChanges(body)
  const missing = [...FIELDS.keys()].find((name) => !(name in product))
  if (missing) throw new HttpError(400, `${missing} is missing.`)
  return product as ProductInput
}

/** From a path or a query string. */
export function readNumber(text: unknown, name: string, max = MAX_INTEGER): number {
  if (typeof text === 'string' && /^\d+$/.test(text) && Number(text) <= max) return Number(text)
  throw new HttpError(400, `${name} must be a whole number from 0 to ${max}.`)
}
