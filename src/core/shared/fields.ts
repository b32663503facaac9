import { ConfigurationError } from './errors.js'
import { printable } from './quote.js'
import { MAX_DELAY_MS } from './time.js'

export function invalid(path: string, problem: string): ConfigurationError {
  return new ConfigurationError('INVALID_OPTION', `Option ${path} ${problem}.`)
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === '[object Object]'
}

/** Reads an object of options. Its errors name the option and never show the value, which may be a secret. */
export class Fields {
  readonly #values: Record<string, unknown>
  readonly #prefix: string

  constructor(values: unknown, path: string, known: readonly string[]) {
    if (!isRecord(values)) {
      if (path !== '') throw invalid(path, 'must be an object')
      throw new ConfigurationError('INVALID_OPTION', `The options must be an object with any of: ${known.join(', ')}.`)
    }
    this.#values = values
    this.#prefix = path === '' ? '' : `${path}.`
    const unknown = Object.keys(values).find((key) => !known.includes(key))
    if (unknown !== undefined) {
      throw invalid(this.path(printable(unknown)), `is not known. Use one of: ${known.join(', ')}`)
    }
  }

  path(key: string): string {
    return this.#prefix + key
  }

  /** Null, which is how JSON and SQL leave a value out, reads as undefined. */
  get(key: string): unknown {
    return this.#values[key] ?? undefined
  }

  oneOf<const Choice extends string>(key: string, choices: readonly Choice[], also = ''): Choice | undefined {
    const list = choices.map((choice) => `'${choice}'`).join(', ')
    return this.#read(key, (value) => choices.includes(value as Choice), `must be one of ${list}${also}`)
  }

  positive(key: string): number | undefined {
    const isValid = (value: unknown): boolean => typeof value === 'number' && value > 0 && value <= MAX_DELAY_MS
    return this.#read(key, isValid, `must be a number above 0 and at most ${MAX_DELAY_MS}`, toNumber)
  }

  count(key: string): number | undefined {
    const isValid = (value: unknown): boolean => Number.isSafeInteger(value) && (value as number) > 0
    return this.#read(key, isValid, 'must be a whole number above 0', toNumber)
  }

  /** `Infinity` turns a limit off. */
  limit(key: string): number | undefined {
    const value = this.get(key)
    return value === Infinity || (typeof value === 'string' && value.trim() === 'Infinity')
      ? Infinity
      : this.positive(key)
  }

  zeroOrMore(key: string): number | undefined {
    const isValid = (value: unknown): boolean => typeof value === 'number' && value >= 0 && value <= MAX_DELAY_MS
    return this.#read(key, isValid, `must be a number from 0 to ${MAX_DELAY_MS}`, toNumber)
  }

  boolean(key: string): boolean | undefined {
    return this.#read(key, (value) => typeof value === 'boolean', 'must be true or false', toBoolean)
  }

  function<F>(key: string): F | undefined {
    return this.#read(key, (value) => typeof value === 'function', 'must be a function')
  }

  /** A value may be text, as the environment gives it. Empty text counts as unset. */
  #read<T>(key: string, isValid: (value: unknown) => boolean, problem: string, fromText?: FromText): T | undefined {
    const given = this.get(key)
    const text = typeof given === 'string' ? given.trim() : undefined
    if (given === undefined || text === '') return undefined
    const value = text === undefined ? given : fromText ? fromText(text) : text
    if (isValid(value)) return value as T
    throw invalid(this.path(key), problem)
  }
}

type FromText = (text: string) => unknown

const BOOLEANS = new Map(Object.entries({ true: true, false: false, 1: true, 0: false }))

const toBoolean: FromText = (text) => BOOLEANS.get(text.toLowerCase())
const toNumber: FromText = (text) => (/^\d+(\.\d+)?$/.test(text) ? Number(text) : undefined)
