import { hasBehaviour } from './has-behaviour.js'
import type { Compute, ComputedFields, Extensions } from './internals.js'

type Wrapper = (compute: Compute) => Compute

const byResult = new WeakMap<object, ResultFields>()

/**
 * The computed fields of one query's rows. A membrane can wrap these few functions, where it would otherwise have to
 * put a proxy around every row.
 */
export class ResultFields {
  readonly #extensions: Extensions
  readonly #bind: Wrapper | undefined
  readonly #byModel = new Map<string, ComputedFields | undefined>()
  readonly #slots: { compute: Compute }[] = []

  /** Prisma computes the fields that a `select` names at once, before they can be wrapped. */
  #hasGivenCode = false
  #isBuilt = false

  /** `bind` wraps each field from the start. */
  constructor(extensions: Extensions, bind?: Wrapper) {
    this.#extensions = extensions
    this.#bind = bind
  }

  /** Those of a result that `keepFor` has seen, unless it is too late to wrap them. */
  static of(result: unknown): ResultFields | undefined {
    return byResult.get(result as object)
  }

  /** What Prisma is to build the model's rows with. */
  forModel(model: string): ComputedFields | undefined {
    if (!this.#byModel.has(model)) {
      const fields = this.#extensions.getAllComputedFields(model)
      const entries = Object.entries(fields ?? {}).map(([name, field]) => {
        const slot = { compute: this.#bind?.(field.compute) ?? field.compute }
        this.#slots.push(slot)
        const compute: Compute = (row, modelName) => {
          const value = slot.compute(row, modelName)
          if (!this.#isBuilt) this.#hasGivenCode ||= hasBehaviour(value)
          return value
        }
        return [name, { ...field, compute }] as const
      })
      this.#byModel.set(model, fields && Object.fromEntries(entries))
    }
    return this.#byModel.get(model)
  }

  keepFor<T>(result: T): T {
    this.#isBuilt = true
    if (this.#slots.length > 0 && !this.#hasGivenCode && typeof result === 'object' && result !== null)
      byResult.set(result, this)
    return result
  }

  wrap(wrapper: Wrapper): void {
    for (const slot of this.#slots) slot.compute = wrapper(slot.compute)
  }
}
