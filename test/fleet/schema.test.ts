import { parseSchema } from '../../src/fleet/schema.js'

const { models, enums } = parseSchema(
  String.raw`
generator client {
  provider        = "prisma-client"
  previewFeatures = ["views", "partialIndexes"]
  engineType      = "client"
}

datasource db {
  provider = "postgresql"
  url      = env("DATABASE_URL")
  schemas  = ["crm"]
}

// model Hidden { id Int @id }
/* model AlsoHidden {
  id Int @id
} */
enum Role {
  USER // @map("no")
  ADMIN @map(name: "a\"}")
  @@map("roles")
  @@schema("crm")
}

model Person {
  code    String  @default("} // @id [x]") @map("the code")
  tenant  Int
  email   String? @unique
  cost    Decimal
  price   Decimal @db.Decimal(10, 2)
  tags    String[]
  shape   Unsupported("polygon")?
  written Note[]  @relation("by")
  @@unique(name: "both", fields: [tenant, code(sort: Desc)])
  @@index([tenant], where: { email: { not: null } })
  @@map("people")
  @@schema("crm")
}

model Note {
  id     Int    @id
  tenant Int
  by     String
  author Person @relation(fields: [tenant, by], references: [tenant, code], map: "fk", name: "by")
  nextId Int?   @unique
  next   Note?  @relation("größe", fields: nextId, references: id)
  größe  Note?  @relation("größe")
  @@schema("crm")
}`.replaceAll('\n', '\r\n'),
)
const field = (model: string, name: string) => models.get(model)!.fields.get(name)

test('comments and strings are not taken for syntax', () => {
  expect([...models.keys()]).toEqual(['Person', 'Note'])
  expect([...enums.get('Role')!]).toEqual([
    ['USER', 'USER'],
    ['ADMIN', 'a"}'],
  ])
})

test('a model has its table, and the key by which Prisma sorts a page', () => {
  expect(models.get('Person')).toMatchObject({ table: 'people', schema: 'crm', key: ['tenant', 'code'] })
  expect(models.get('Note')).toMatchObject({ table: 'Note', key: ['id'] })
})

test('a field has its column, its decimals and its relation', () => {
  expect(['code', 'cost', 'price', 'tags', 'written'].map((name) => field('Person', name))).toMatchObject([
    { column: 'the code', type: 'String', isList: false },
    { scale: 30 },
    { scale: 2 },
    { isList: true },
    { type: 'Note', relationName: 'by' },
  ])
  const { relationName, foreignKey } = field('Note', 'author')!
  expect([relationName, ...foreignKey]).toEqual(['by', ['tenant', 'tenant'], ['by', 'code']])
  expect([...field('Note', 'next')!.foreignKey]).toEqual([['nextId', 'id']])
})

test('a schema that the parser refuses gives a clear error', () => {
  expect(() => parseSchema('model A {')).toThrow('could not read your schema')
})
