import fc from 'fast-check'
import { across, shards } from '../../src/fleet/index.js'
import { RUNS, SEED } from './merge-property.js'

export const SHARDED = {
  resolveSource: shards({
    keys: { Person: 'id', Mail: 'fromId', Account: 'email' },
    buckets: { a: [0, 340], b: [341, 681], c: [682, 1023] },
  }),
}

/** For each model: its relations, where they lead, and whether to many rows. */
const RELATIONS: Record<string, [name: string, model: string, isList: boolean][]> = {
  person: [
    ['sent', 'mail', true],
    ['got', 'mail', true],
    ['country', 'country', false],
  ],
  mail: [
    ['from', 'person', false],
    ['to', 'person', false],
  ],
  country: [['people', 'person', true]],
}
const LEAVES_SHARD = /"(got|to|people)"/

const relationOf = (model: string) =>
  fc.oneof(
    ...RELATIONS[model]!.map((it) => ({ arbitrary: fc.constant(it), weight: LEAVES_SHARD.test(`"${it[0]}"`) ? 1 : 6 })),
  )

function filter(model: string, depth: number): fc.Arbitrary<object> {
  const byId = fc.nat(12).map((gt) => ({ id: { gt } }))
  if (depth === 0) return byId
  const byRelation = relationOf(model).chain(([name, other, isList]) =>
    fc
      .tuple(fc.constantFrom(...(isList ? ['some', 'every', 'none'] : ['is', 'isNot'])), filter(other, depth - 1))
      .map(([how, inner]) => ({ [name]: { [how]: inner } })),
  )
  return fc.oneof(
    byId,
    byRelation,
    byRelation.map((it) => ({ NOT: [it] })),
  )
}

function shape(model: string, depth: number): fc.Arbitrary<object> {
  if (depth === 0) return fc.constant({})
  const related = relationOf(model).chain(([name, other, isList]) => {
    const rows = fc.tuple(shape(other, depth - 1), filter(other, depth - 1))
    return fc.oneof(
      rows.map(([inner, where]) => ({
        include: { [name]: isList ? { ...inner, where, orderBy: { id: 'asc' } } : inner },
      })),
      ...(isList
        ? [rows.map(([, where]) => ({ select: { id: true, _count: { select: { [name]: { where } } } } }))]
        : []),
    )
  })
  return fc.oneof(fc.constant({}), related, related)
}

/** A read with relations gives the answer of one database, by its key and through `across`, unless one of them leaves the shard. */
export async function expectRelationsLikeOneDatabase(whole: any, prisma: any) {
  for (let id = 0; id < 12; id++) {
    const sent = { create: [1, 2, 3].slice(id % 4).map((step) => ({ id: 4 * id + step, toId: (id + step) % 12 })) }
    for (const client of [whole, prisma]) await client.person.create({ data: { id, countryId: id % 2, sent } })
  }
  const reads = fc.constantFrom('person', 'mail').chain((model) =>
    fc.record({
      model: fc.constant(model),
      where: filter(model, 2),
      more: shape(model, 2),
      key: fc.option(fc.nat(11), { freq: 2 }),
    }),
  )
  await fc.assert(
    fc.asyncProperty(reads, async ({ model, where, more, key }) => {
      const byKey = key === null ? {} : { [model === 'mail' ? 'fromId' : 'id']: key }
      const args = { ...more, where: { AND: [where, byKey] }, orderBy: { id: 'asc' } }
      const client = key === null ? across(prisma, { sources: ['a', 'b', 'c'] }) : prisma
      const answer = await client[model].findMany(args).catch(({ code }: any) => code)
      expect(answer).toEqual(
        LEAVES_SHARD.test(JSON.stringify(args)) ? 'CROSS_SHARD' : await whole[model].findMany(args),
      )
    }),
    { seed: SEED, numRuns: RUNS / 3 },
  )
}

/** Which of these keys an upsert takes. No two that it takes may be one value for the database. */
export async function acceptedKeys(whole: any, prisma: any, keys: string[]) {
  const accepted: string[] = []
  for (const email of keys) {
    const outcome = await prisma.account
      .upsert({ where: { email }, create: { email }, update: {} })
      .catch((it: any) => it)
    if (outcome instanceof Error || outcome.code) expect(outcome.code).toMatch(/^INVALID_/)
    else accepted.push(email)
  }
  await whole.account.deleteMany()
  await whole.account.createMany({ data: accepted.map((email) => ({ email })) })
  return accepted
}
