import type { Models } from './internals.js'

/** The keys under which Prisma's arguments can name fields of the same model. */
const NESTING = new Set([
  ...['select', 'include', 'where', 'orderBy', 'cursor', 'having', 'data', '_count'],
  ...['AND', 'OR', 'NOT', 'some', 'every', 'none', 'is', 'isNot'],
  ...['create', 'createMany', 'connect', 'connectOrCreate', 'set', 'disconnect'],
  ...['update', 'updateMany', 'upsert', 'delete', 'deleteMany'],
])

/** Directly under these, every key is a field, so a JSON column called `data` is not taken for more arguments. */
const FIELDS_ONLY = new Set(['data', 'create'])

/** The models that `args` reach through relations: by selecting, filtering, ordering, counting or writing. */
export function relatedModels(models: Models, model: string, args: unknown): Set<string> {
  const found = new Set<string>()

  const walk = (owner: string, value: unknown, under: string): void => {
    if (typeof value !== 'object' || value === null) return
    if (Array.isArray(value)) return value.forEach((item) => walk(owner, item, under))

    const fields = models[owner]?.fields ?? []
    for (const [key, child] of Object.entries(value)) {
      if (isLeftOut(child)) continue
      const field = fields.find(({ name }) => name === key)
      if (field?.kind === 'object') {
        found.add(field.type)
        walk(field.type, child, '')
      } else if (key === '_count' && child === true && (under === 'select' || under === 'include')) {
        for (const { kind, type } of fields) if (kind === 'object') found.add(type)
      } else if (NESTING.has(key) && !(field && FIELDS_ONLY.has(under))) {
        walk(owner, child, key)
      }
    }
  }

  walk(model, args, '')
  return found
}

function isLeftOut(value: unknown): boolean {
  const isSkip = typeof (value as { ifUndefined?: unknown } | null | undefined)?.ifUndefined === 'function'
  return value === undefined || value === false || isSkip
}
