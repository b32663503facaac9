import { CHECK_NAMED, SHARD_NAMES, subjectIn, type SourceRequest } from '../../core/execute/source-request.js'
import { RoutingError } from '../../core/shared/errors.js'
import { Fields, invalid, isRecord } from '../../core/shared/fields.js'
import { printable, quote } from '../../core/shared/quote.js'
import type { PrismaOperation } from '../../prisma/prisma-operation.js'
import { schemaOf, type Schema } from '../../prisma/schema.js'
import { bucketOf, checkSpelling, readBuckets } from './buckets.js'
import { valuesIn } from './filter-keys.js'
import { WrittenKeys } from './written-keys.js'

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
  return Object.assign((request: SourceRequest) => map.resolve(request), {
    [SHARD_NAMES]: new Set(owners),
    [CHECK_NAMED]: (request: SourceRequest, source: string) => map.checkNamed(request, source),
  })
}

function readKeys(value: unknown): Map<string, string> {
  if (isRecord(value) && Object.values(value).every((field) => typeof field === 'string' && field !== ''))
    return new Map(Object.entries(value as Record<string, string>))
  throw invalid('keys', "must name a field for each sharded model, as in { Post: 'authorId' }")
}

class ShardMap {
  readonly #keys: ReadonlyMap<string, string>
  /** The source of each bucket. */
  readonly #owners: readonly string[]
  #checkedSchema: Schema | undefined

  constructor(keys: ReadonlyMap<string, string>, owners: readonly string[]) {
    this.#keys = keys
    this.#owners = owners
  }

  resolve(request: SourceRequest): string | undefined {
    const { key, model, operation, args } = request
    const schema = this.#schemaOf(request)
    const scoped = key === undefined ? [] : [key]
    if (model === undefined || (!this.#keys.has(model) && key === undefined && !this.#reachesShards(request)))
      return this.#shardsOf(scoped)[0]

    const field = this.#keys.get(model)
    const written = this.#written(request, schema)
    // The data of an update says what rows become, and not where they are.
    const rowKeys = operation.startsWith('create')
      ? written
      : valuesIn(args.where, field ?? '', schema?.models.get(model))
    const pickingKeys = field === undefined || (operation === 'create' && written.length === 0) ? undefined : rowKeys
    if (key === undefined && !pickingKeys) throw missingKey(request, field)

    const column = schema?.models.get(model)?.fields.get(field ?? '')
    if (column) for (const it of [...scoped, ...(pickingKeys ?? [])]) checkSpelling(it, column)

    // An empty list of keys matches no row on any shard.
    const [shard = this.#owners[0]!, other] = this.#shardsOf([...scoped, ...(pickingKeys ?? []), ...written])
    if (other !== undefined) throw crossShard(request, shard, other)
    return shard
  }

  /** On a shard that was named, a filter can do no harm. Only the keys that are written must belong there. */
  checkNamed(request: SourceRequest, source: string): void {
    if (request.model === undefined || !this.#owners.includes(source)) return
    const other = this.#shardsOf(this.#written(request, this.#schemaOf(request))).find((it) => it !== source)
    if (other !== undefined) throw crossShard(request, source, other)
  }

  #shardsOf(keys: readonly unknown[]): string[] {
    return [...new Set([...new Set(keys)].map((key) => this.#owners[bucketOf(key)]!))]
  }

  #written({ model, operation, args }: SourceRequest, schema: Schema | undefined): unknown[] {
    const keys = new WrittenKeys(this.#keys, schema)
    if (operation.startsWith('create')) keys.create(model!, args.data)
    else if (operation.startsWith('update')) keys.update(model!, args)
    else if (operation === 'upsert') keys.upsert(model!, args)
    return keys.values
  }

  #reachesShards(request: SourceRequest): boolean {
    return [...(subjectIn(request)?.relatedModels() ?? [])].some((model) => this.#keys.has(model))
  }

  /** A misspelt model would not count as sharded, and its rows would go to the default source. */
  #schemaOf(request: SourceRequest): Schema | undefined {
    const client = (subjectIn(request) as Partial<PrismaOperation> | undefined)?.client
    const schema = client && schemaOf(client)
    if (!schema || schema === this.#checkedSchema) return schema
    for (const [model, field] of this.#keys) {
      const [path, fields] = [`keys.${printable(model)}`, schema.models.get(model)?.fields]
      if (!fields) throw invalid(path, `names no model. The models are: ${[...schema.models.keys()].join(', ')}`)
      if (!['Int', 'BigInt', 'String'].includes(fields.get(field)?.type ?? '') || fields.get(field)?.isList)
        throw invalid(path, `must name a field of ${model} whose type is Int, BigInt or String`)
    }
    return (this.#checkedSchema = schema)
  }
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

function crossShard({ model, operation }: SourceRequest, shard: string, other: string): RoutingError {
  const hint = isRead(operation) ? 'or use across' : 'and move a row by creating it anew and deleting the old one'
  return new RoutingError(
    'CROSS_SHARD',
    `${model}.${operation} is for shard ${quote(shard)}, and also has a key of shard ${quote(other)}. Nothing was sent. ` +
      `Make one call for each shard, ${hint}.`,
  )
}
