import { hiddenIn, SHARDING, type Sharding, type SourceRequest } from '../../core/execute/source-request.js'
import { RoutingError } from '../../core/shared/errors.js'
import { Fields, invalid, isRecord } from '../../core/shared/fields.js'
import { printable, quote } from '../../core/shared/quote.js'
import { modelsOf, type Client } from '../../prisma/internals.js'
import type { PrismaOperation } from '../../prisma/prisma-operation.js'
import { relationsIn, type Relation } from '../../prisma/relations.js'
import { schemaOf, type Schema } from '../schema.js'
import { bucketOf, readBuckets } from './buckets.js'
import { valuesIn } from './filter-keys.js'
import { KeyCheck } from './key-check.js'
import { checkRelations } from './shard-relations.js'
import { WrittenKeys, type Key } from './written-keys.js'

/** The database has more than one spelling for each value of these. */
const UNFIT_TYPES: readonly unknown[] = ['Inet', 'Bit', 'VarBit', 'Xml']

/** From the first bucket to the last, both included. */
type Range = readonly number[]

export interface ShardOptions {
  /** For each sharded model, the field whose value places its rows. */
  readonly keys: Readonly<Record<string, string>>
  /** For each source, its range of the buckets 0 to 1023, or a list of ranges. */
  readonly buckets: Readonly<Record<string, Range | readonly Range[]>>
}

/** Makes a `resolveSource` that places each row by a hash of its key, and refuses what belongs to no single shard. */
export function shards(options: ShardOptions): (request: SourceRequest) => string | undefined {
  const fields = new Fields(options, '', ['keys', 'buckets'])
  const owners = readBuckets(fields.get('buckets'))
  const map = new ShardMap(readKeys(fields.get('keys')), owners)
  return Object.assign((request: SourceRequest) => map.resolve(request), { [SHARDING]: map })
}

function readKeys(value: unknown): Map<string, string> {
  if (isRecord(value) && Object.values(value).every((field) => typeof field === 'string' && field !== ''))
    return new Map(Object.entries(value as Record<string, string>))
  throw invalid('keys', "must name a field for each sharded model, as in { Post: 'authorId' }")
}

class ShardMap implements Sharding {
  readonly keys: ReadonlyMap<string, string>
  readonly sources: ReadonlySet<string>
  /** The source of each bucket. */
  readonly #owners: readonly string[]
  #checkedSchema: Schema | undefined

  constructor(keys: ReadonlyMap<string, string>, owners: readonly string[]) {
    this.keys = keys
    this.sources = new Set(owners)
    this.#owners = owners
  }

  resolve(request: SourceRequest): string | undefined {
    const { key, model, operation, args } = request
    const schema = this.#schemaOf(request)
    const field = model && this.keys.get(model)
    const relations = relationsOf(request)
    const reachesShards = field !== undefined || relations.some(([, , other]) => this.keys.has(other))
    if (model === undefined || !reachesShards) return key === undefined ? undefined : this.#owners[bucketOf(key)]

    const written = this.#written(request, schema)
    const isCreate = operation.startsWith('create')
    // The data of an update says what rows become, and not where they are.
    const filtered =
      field === undefined || isCreate ? undefined : valuesIn(args.where, field, schema?.models.get(model))
    const showsKey = isCreate
      ? field !== undefined && (operation !== 'create' || written.length > 0)
      : filtered !== undefined
    if (key === undefined && !showsKey) throw missingKey(request, field)

    const related = schema ? checkRelations(request, relations, schema, this.keys) : []
    const own = [...(key === undefined ? [] : [key]), ...(filtered ?? [])].map((value): Key => [model, value])
    // An empty list of keys matches no row on any shard.
    const [shard = this.#owners[0]!, other] = this.#shardsOf(request, [...own, ...written, ...related], schema)
    if (other !== undefined) throw crossShard(request, shard, other)
    return shard
  }

  /** On a shard that was named, a filter can do no harm. Only the keys that are written must belong there. */
  checkNamed(request: SourceRequest, source: string): void {
    const { model, operation } = request
    if (model === undefined) return
    const schema = this.#schemaOf(request)
    const isShard = this.sources.has(source)
    if (!isShard && this.keys.has(model) && /^(create|update|upsert)/.test(operation)) throw noShard(request, source)
    const related = isShard && schema ? checkRelations(request, relationsOf(request), schema, this.keys) : []
    const keys = [...this.#written(request, schema), ...related]
    const other = this.#shardsOf(request, keys, schema).find((it) => it !== source)
    if (other !== undefined) throw isShard ? crossShard(request, source, other) : noShard(request, source)
  }

  #shardsOf(request: SourceRequest, keys: readonly Key[], schema: Schema | undefined): string[] {
    const check = new KeyCheck()
    for (const [name, value] of keys) {
      const model = schema?.models.get(name)
      const field = model?.fields.get(this.keys.get(name) ?? '')
      if (field) check.add(model!, field, value)
    }
    const hidden = hiddenIn(request)
    if (hidden) hidden.admit = (source) => check.finish(hidden.subject as PrismaOperation, source)
    return [...new Set([...new Set(keys.map(([, value]) => value))].map((value) => this.#owners[bucketOf(value)]!))]
  }

  #written({ model, operation, args }: SourceRequest, schema: Schema | undefined): Key[] {
    const keys = new WrittenKeys(this.keys, schema)
    if (operation.startsWith('create')) keys.create(model!, args.data)
    else if (operation.startsWith('update')) keys.update(model!, args)
    else if (operation === 'upsert') keys.upsert(model!, args)
    return keys.found
  }

  /** A misspelt model would not count as sharded, and its rows would go to the default source. */
  #schemaOf(request: SourceRequest): Schema | undefined {
    const client = clientOf(request)
    const schema = client && schemaOf(client)
    if (!schema || schema === this.#checkedSchema) return schema
    for (const [model, field] of this.keys) {
      const [path, fields] = [`keys.${printable(model)}`, schema.models.get(model)?.fields]
      if (!fields) throw invalid(path, `names no model. The models are: ${[...schema.models.keys()].join(', ')}`)
      const { type = '', isList, nativeType } = fields.get(field) ?? {}
      if (!['Int', 'BigInt', 'String'].includes(type) || isList || UNFIT_TYPES.includes(nativeType))
        throw invalid(path, `must name a field of ${model} that holds an integer, text or a UUID`)
    }
    return (this.#checkedSchema = schema)
  }
}

/** There is none for the start of a transaction, or for a statement of our own. */
function clientOf(request: SourceRequest): Client | undefined {
  return (hiddenIn(request)?.subject as Partial<PrismaOperation> | undefined)?.client
}

function relationsOf(request: SourceRequest): Relation[] {
  const [client, { model, operation, args }] = [clientOf(request), request]
  return client && model !== undefined ? [...relationsIn(modelsOf(client), model, operation, args)] : []
}

const isRead = (operation: string): boolean => !/^(create|update|upsert|delete)/.test(operation)

function missingKey({ model, operation }: SourceRequest, field: string | undefined): RoutingError {
  const place = operation.startsWith('create') ? 'data' : 'where'
  const problem =
    field === undefined
      ? 'reaches a sharded model, and has no shard. Use'
      : `does not say which shard it is for. Give ${field} a value in ${place}, or use`
  const hint = isRead(operation) ? ' To read from every shard, use across.' : ''
  return new RoutingError('MISSING_KEY', `${model}.${operation} ${problem} $key(key).${hint}`)
}

function noShard({ model, operation }: SourceRequest, source: string): RoutingError {
  return new RoutingError(
    'CROSS_SHARD',
    `${model}.${operation} would write a sharded row to ${quote(source)}, which is no shard, and where no read would find it. ` +
      'Nothing was sent. Let its key choose the source.',
  )
}

function crossShard({ model, operation }: SourceRequest, shard: string, other: string): RoutingError {
  const hint = isRead(operation) ? 'or use across' : 'and move a row by creating it anew and deleting the old one'
  return new RoutingError(
    'CROSS_SHARD',
    `${model}.${operation} is for shard ${quote(shard)}, and also has a key of shard ${quote(other)}. Nothing was sent. ` +
      `Make one call for each shard, ${hint}.`,
  )
}
