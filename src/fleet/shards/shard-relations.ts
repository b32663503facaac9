import { RoutingError } from '../../core/shared/errors.js'
import type { Relation } from '../../prisma/relations.js'
import { oppositeOf, type Schema } from '../schema.js'

/**
 * Refuses a relation whose rows may be on another shard. One that leads to a model without a key is left alone, since
 * such rows are copied to each shard, or live with the row that they belong to.
 *
 * For rows that a model without a key has on one shard, it gives the field of that model which says on which.
 */
export function checkRelation(
  schema: Schema,
  keys: ReadonlyMap<string, string>,
  [model, name, other]: Relation,
): string | undefined {
  const [ownKey, otherKey] = [keys.get(model), keys.get(other)]
  const field = schema.models.get(model)?.fields.get(name)
  if (otherKey === undefined || !field) return undefined
  const referenced = oppositeOf(schema, model, field)?.foreignKey.get(otherKey)
  if (ownKey === undefined) {
    if (field.foreignKey.size > 0 || referenced !== undefined) return referenced
  } else if (field.foreignKey.get(ownKey) === otherKey || referenced === ownKey) return undefined
  throw leavesShard(model, name)
}

export function leavesShard(model: string, field: string): RoutingError {
  return new RoutingError(
    'CROSS_SHARD',
    `The relation ${model}.${field} does not join two shard keys, so its rows may be on another shard. Nothing was sent. ` +
      'Query those rows by themselves, and write their foreign keys as plain fields.',
  )
}
