// Which relations stay on one shard. One that leads to a model without a key is left alone, since such rows are copied to
// each shard, or live with the row that they belong to.
import type { SourceRequest } from '../../core/execute/source-request.js'
import { RoutingError } from '../../core/shared/errors.js'
import type { Relation } from '../../prisma/relations.js'
import { oppositeOf, type Schema } from '../schema.js'
import { valuesIn } from './filter-keys.js'
import type { Key } from './written-keys.js'

/**
 * Refuses the relations whose rows may be on another shard. A model without a key may lead to sharded rows only if the request's
 * own filter shows their keys. The result has those keys, which must be of the request's shard.
 */
export function checkRelations(
  { model, operation, args }: SourceRequest,
  relations: readonly Relation[],
  schema: Schema,
  keys: ReadonlyMap<string, string>,
): Key[] {
  return relations.flatMap(([from, name, to]): Key[] => {
    if (!keys.has(to)) return []
    const joined = joinedTo(keys.get(to)!, schema, [from, name, to])
    if (keys.has(from)) {
      if (joined === keys.get(from)) return []
    } else if (from === model && joined !== undefined && relations.every(([, , other]) => other !== model)) {
      // The keys that a create writes are checked by themselves.
      const values = operation === 'create' ? [] : valuesIn(args.where, joined, schema.models.get(from))
      if (values) return values.map((value) => [to, value])
    }
    throw new RoutingError(
      'CROSS_SHARD',
      `The relation ${from}.${name} does not join two shard keys, so its rows may be on another shard. Nothing was sent. ` +
        'Give both models the same shard key and put it in the relation, or query those rows by themselves.',
    )
  })
}

/** The field of the relation's own model that equals this field of the other one. */
function joinedTo(otherField: string, schema: Schema, [model, name]: Relation): string | undefined {
  const field = schema.models.get(model)!.fields.get(name)!
  const [own] = [...field.foreignKey].find(([, referenced]) => referenced === otherField) ?? []
  return own ?? oppositeOf(schema, model, field)?.foreignKey.get(otherField)
}
