import { isMarker, type Models } from './internals.js'

type Node = Readonly<Record<string, unknown>>

interface Shape {
  readonly fields: ReadonlySet<string>
  readonly relations: readonly Relation[]
}

const LOGIC = ['AND', 'OR', 'NOT']
const QUANTIFIERS = ['some', 'every', 'none', 'is', 'isNot']
const WRITES_BY_FILTER = ['connect', 'set', 'disconnect', 'delete', 'deleteMany']

/** The actions whose `data` is a list of rows, which cannot have relations. */
const FLAT_ACTIONS = new Set(['createMany', 'createManyAndReturn'])

const shapes = new WeakMap<object, Shape>()

/** A relation field of `model`, which leads to `other`. */
export type Relation = readonly [model: string, field: string, other: string]

/** The relations that `args` use: by selecting, filtering, ordering, counting or writing. */
export function relationsIn(models: Models, model: string, action: string, args: unknown): Set<Relation> {
  const walker = new RelationWalker(models)
  walker.args(model, FLAT_ACTIONS.has(action) && isNode(args) ? { ...args, data: undefined } : args)
  return walker.found
}

export function relatedModels(models: Models, model: string, action: string, args: unknown): Set<string> {
  return new Set([...relationsIn(models, model, action, args)].map(([, , other]) => other))
}

/** Looks only where Prisma's grammar allows a relation, and by name, so that it never enters a user's value. */
class RelationWalker {
  readonly found = new Set<Relation>()
  readonly #models: Models

  constructor(models: Models) {
    this.#models = models
  }

  args(model: string, value: unknown): void {
    each(value, (args) => {
      for (const selection of [args.select, args.include]) each(selection, (it) => this.#selection(model, it))
      for (const filter of [args.where, args.cursor, args.orderBy]) this.#filter(model, filter)
      for (const data of [args.data, args.create, args.update]) this.#data(model, data)
    })
  }

  #selection(model: string, selection: Node): void {
    this.#relations(model, selection, (other, args) => this.args(other, args))
    if (selection._count === true) for (const relation of this.#shape(model).relations) this.found.add(relation)
    else this.args(model, selection._count)
  }

  #filter(model: string, value: unknown): void {
    each(value, (filter) => {
      for (const key of LOGIC) this.#filter(model, filter[key])
      this.#relations(model, filter, (other, inner) => {
        this.#filter(other, inner)
        const { fields } = this.#shape(other)
        if (isNode(inner)) for (const key of QUANTIFIERS) if (!fields.has(key)) this.#filter(other, inner[key])
      })
    })
  }

  #data(model: string, value: unknown): void {
    each(value, (data) =>
      this.#relations(model, data, (other, writes) => {
        if (!isNode(writes)) return
        this.#data(other, writes.create)
        for (const key of WRITES_BY_FILTER) this.#filter(other, writes[key])
        for (const args of [writes.connectOrCreate, writes.upsert, writes.updateMany]) this.args(other, args)
        each(writes.update, (it) => (this.#isArgs(other, it) ? this.args(other, it) : this.#data(other, it)))
      }),
    )
  }

  /** A nested update is `{ where, data }` or the data itself, which may have a JSON column called `data`. */
  #isArgs(model: string, update: Node): boolean {
    const { fields } = this.#shape(model)
    if (!isNode(update.data) || Object.keys(update).some((key) => key !== 'data' && key !== 'where')) return false
    if (!fields.has('data') || update.where !== undefined) return true
    for (const key in update.data) if (!fields.has(key)) return false
    return true
  }

  #relations(model: string, node: Node, visit: (other: string, value: unknown) => void): void {
    for (const relation of this.#shape(model).relations) {
      const [, field, other] = relation
      const value = node[field]
      if (value === undefined || value === false || (isNode(value) && isMarker(value))) continue
      this.found.add(relation)
      visit(other, value)
    }
  }

  #shape(name: string): Shape {
    const model = this.#models[name] ?? { fields: [] }
    let shape = shapes.get(model)
    if (!shape) {
      const relations = model.fields
        .filter(({ kind }) => kind === 'object')
        .map((it) => [name, it.name, it.type] as const)
      shapes.set(model, (shape = { fields: new Set(model.fields.map((it) => it.name)), relations }))
    }
    return shape
  }
}

function isNode(value: unknown): value is Node {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !ArrayBuffer.isView(value)
}

function each(value: unknown, visit: (node: Node) => void): void {
  if (isNode(value)) visit(value)
  else if (Array.isArray(value)) for (const item of value) if (isNode(item)) visit(item)
}
