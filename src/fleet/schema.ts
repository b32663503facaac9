// A client's description of its models lacks keys, foreign keys and enums. So Prisma's parser reads the client's schema again.
import { ConfigurationError } from '../core/shared/errors.js'
import type { Source } from '../core/sources/source.js'
import type { Column } from '../dialects/merging.js'
import type { Client } from '../prisma/internals.js'
import { loadParser } from './prisma-parser.cjs'

export interface SchemaField {
  readonly name: string
  readonly column: string
  /** A scalar type, an enum or a model. */
  readonly type: string
  readonly isList: boolean
  /** Such as `Uuid`, for `@db.Uuid`. */
  readonly nativeType: string | undefined
  /** The decimals of a `Decimal` column. */
  readonly scale: number | undefined
  readonly relationName: string | undefined
  /** On the side of a relation that holds it: from each field of the foreign key to the field that it refers to. */
  readonly foreignKey: ReadonlyMap<string, string>
}

export interface SchemaModel {
  readonly name: string
  readonly table: string
  readonly schema: string | undefined
  readonly fields: ReadonlyMap<string, SchemaField>
  /** The primary key, or else the first unique key with no optional field. Prisma sorts a page by it. */
  readonly key: readonly string[]
}

export interface Schema {
  readonly models: ReadonlyMap<string, SchemaModel>
  /** For each enum: from each value to what the database calls it. */
  readonly enums: ReadonlyMap<string, ReadonlyMap<string, string>>
}

/** What we use of the parser's answer. */
interface Datamodel {
  readonly enums: readonly (Named & { readonly values: readonly Named[] })[]
  readonly models: readonly ParsedModel[]
}

interface Named {
  readonly name: string
  readonly dbName?: string | null
}

interface ParsedModel extends Named {
  readonly schema: string | null
  readonly fields: readonly ParsedField[]
  readonly primaryKey: { readonly fields: string[] } | null
  readonly uniqueFields: readonly string[][]
}

interface ParsedField extends Named, Record<'isList' | 'isId' | 'isUnique' | 'isRequired', boolean> {
  readonly type: string
  readonly nativeType: readonly [name: string, args: readonly string[]] | null
  readonly relationName?: string
  readonly relationFromFields?: readonly string[]
  readonly relationToFields?: readonly string[]
}

/** Prisma 6 has these in a schema, and the parser is that of Prisma 7. */
const URL_SETTING = /^[ \t]*(?:url|directUrl|shadowDatabaseUrl)[ \t]*=.*/gm
const DEFAULT_SCALE = 30

const schemas = new Map<string, Schema>()

export function schemaOf(client: Client): Schema {
  const text = client._engineConfig?.inlineSchema ?? ''
  return schemas.get(text) ?? schemas.set(text, parseSchema(text)).get(text)!
}

export function parseSchema(text: string): Schema {
  const { models, enums } = datamodelOf(text)
  const labelsOf = (values: readonly Named[]): Map<string, string> =>
    new Map(values.map(({ name, dbName }) => [name, dbName ?? name]))
  return {
    models: new Map(models.map((model) => [model.name, modelFrom(model)])),
    enums: new Map(enums.map(({ name, values }) => [name, labelsOf(values)])),
  }
}

function datamodelOf(text: string): Datamodel {
  try {
    const prismaSchema = text.replace(URL_SETTING, '')
    return JSON.parse(loadParser().get_datamodel(JSON.stringify({ prismaSchema }))) as Datamodel
  } catch (cause) {
    const message =
      'shards and across could not read your schema with @prisma/prisma-schema-wasm. If you bundle your server, leave that ' +
      'package out of the bundle, in Next.js with serverExternalPackages. Otherwise see the cause of this error.'
    throw Object.assign(new ConfigurationError('UNSUPPORTED_PRISMA', message), { cause })
  }
}

function modelFrom({ name, dbName, schema, fields, primaryKey, uniqueFields }: ParsedModel): SchemaModel {
  const single = (flag: 'isId' | 'isUnique'): string[][] => fields.filter((it) => it[flag]).map((it) => [it.name])
  const isRequired = (key: readonly string[]): boolean => fields.every((it) => it.isRequired || !key.includes(it.name))
  const unique = [...single('isUnique'), ...uniqueFields].filter(isRequired).sort((a, b) => a.length - b.length)
  return {
    name,
    table: dbName ?? name,
    schema: schema ?? undefined,
    fields: new Map(fields.map((field) => [field.name, fieldFrom(field)])),
    key: primaryKey?.fields ?? single('isId')[0] ?? unique[0] ?? [],
  }
}

function fieldFrom(field: ParsedField): SchemaField {
  const { name, type, isList, nativeType, relationName, relationFromFields = [], relationToFields = [] } = field
  return {
    name,
    column: field.dbName ?? name,
    type,
    isList,
    nativeType: nativeType?.[0],
    scale: type === 'Decimal' ? Number(nativeType ? (nativeType[1][1] ?? 0) : DEFAULT_SCALE) : undefined,
    relationName,
    foreignKey: new Map(relationFromFields.map((from, index) => [from, relationToFields[index]!])),
  }
}

export function columnOf(source: Source, model: SchemaModel, field: SchemaField): Column {
  return { schema: model.schema ?? source.schema ?? 'public', table: model.table, name: field.column }
}

/** The field by which the other model of a relation refers to this one, unless that has `@ignore`. */
export function oppositeOf(
  schema: Schema,
  model: string,
  { name, type, relationName }: SchemaField,
): SchemaField | undefined {
  const fields = [...schema.models.get(type)!.fields.values()]
  return fields.find(
    (it) => it.type === model && it.relationName === relationName && (type !== model || it.name !== name),
  )
}
