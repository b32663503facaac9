import { PrismaPg } from '@prisma/adapter-pg'
import { createHash } from 'node:crypto'
import { PrismaClient } from '../../prisma/generated/client.js'
import { parseBranchId, partsOf } from '../../src/atomic/branch-id.js'
import { atomic, install, OutcomeUnknownError, recover } from '../../src/atomic/index.js'
import { fingerprint } from '../../src/core/freshness/position.js'
import { parseToken } from '../../src/core/freshness/token.js'
import { readWriteSplit, RwSplitError, withRoute, withSession } from '../../src/index.js'
import { startCluster } from '../../src/testing/index.js'
import { isMysql, isMysqlFrom } from '../mariadb/engine.js'
import { eventually, gate, times, who, whoRaw } from '../support/ask.js'
import { connect, MIGRATION } from '../support/database.js'
import { inBatch } from '../support/extensions.js'
import { useProxies } from '../support/proxy.js'
import { evaluate, read, samples } from '../support/samples.js'
import { NAMES, useParties, type Name } from './servers.js'

const proxyTo = useProxies()
const extra = 'CREATE TABLE stock (id INT PRIMARY KEY, count INT); INSERT INTO stock VALUES (1, 0), (2, 0);'
const deferred = 'CREATE TABLE once (id INT UNIQUE DEFERRABLE INITIALLY DEFERRED);'
const parties = useParties(
  { postgres: MIGRATION + extra + deferred, maria: read('prisma/mariadb/migration.sql') + extra },
  1,
)
const NOTHING = { committed: [], rolledBack: [], inDoubt: [], unreachable: [] }
const PAIRS = [
  ['a', 'b'],
  ['a', 'm'],
  ['m', 'a'],
] as [Name, Name][]

const clients: any[] = []
const track = (client: any): any => (clients.unshift(client), client)
const clientOn = (url: string, useTextProtocol = isMysql) =>
  track(
    url.startsWith('mariadb')
      ? parties.maria.client('app', Number(new URL(url).port), { useTextProtocol })
      : connect(url),
  )
function make(sources: object = {}, options: object = {}) {
  const all = { ...Object.fromEntries(NAMES.map((name) => [name, parties[name].url])), ...sources }
  return track(
    clientOn(parties.a.url).$extends(
      readWriteSplit({ createClient: (url) => clientOn(url), sources: all, ...options }),
    ),
  )
}

let total = 0
const order = (tx: any) => tx.order.create({ data: { total } })
const orderIn = async (tx: any, names: string[]) =>
  void (await Promise.all(names.map((name) => order(tx.$source(name)))))
const lock = (tx: any, name: string, id = 1) =>
  tx.$source(name).$executeRaw`UPDATE stock SET count = count + 1 WHERE id = ${id}`
/** The sources that have this test's order, once for each. */
async function holders() {
  const rows = await Promise.all(
    NAMES.map((it) => parties[it].query(`SELECT 1 FROM ${it === 'm' ? '`Order`' : '"Order"'} WHERE total = ${total}`)),
  )
  return NAMES.flatMap((name, index) => rows[index]!.map(() => name))
}
const prepared = async () => (await Promise.all(NAMES.map((name) => parties[name].prepared()))).flat()
const decisions = async () =>
  (await Promise.all(NAMES.map((name) => parties[name].query('SELECT * FROM rw_split_decisions')))).flat()

beforeAll(async () => {
  const prisma = make()
  await Promise.all([...NAMES, ...NAMES].map((name) => install(prisma, name)))
})
beforeEach(() => void total++)
afterEach(async () => {
  try {
    await eventually(async () => expect([await prepared(), await decisions()]).toEqual([[], []]), 5000)
  } finally {
    for (const client of clients.splice(0).sort((a, b) => Number('$routing' in b) - Number('$routing' in a)))
      await client.$disconnect()
  }
})

describe.each(PAIRS)('on %s and %s', (...sources) => {
  const [first, second] = sources
  const both = sources.toSorted()

  test('it commits on both, and gives the result', async () => {
    const result = atomic(make(), { sources }, async (tx) => {
      await orderIn(tx, sources)
      return [await holders(), await tx.$source(second).order.count({ where: { total } })]
    })
    expect([await result, await holders()]).toEqual([[[], 1], both])
  })

  test('a throw rolls back both, and leaves every connection usable', async () => {
    const [prisma, error] = [make(), new Error('mine')]
    await times(5, () =>
      expect(atomic(prisma, { sources }, (tx) => orderIn(tx, sources).then(() => Promise.reject(error)))).rejects.toBe(
        error,
      ),
    )
    expect(await holders()).toEqual([])
    await Promise.all([1, 2, 3, 4].map(() => prisma.$source('m').$transaction((tx: any) => lock(tx, 'm'))))
  })

  test('a timeout rolls back both, and refuses what comes later', async () => {
    const [prisma, late] = [make(), gate()]
    let afterwards!: Promise<unknown>
    await atomic(prisma, { sources }, async () => {})
    const slow = atomic(
      prisma,
      { sources, timeout: 300 },
      (tx) => (afterwards = Promise.all([orderIn(tx, sources), late.opened]).then(() => order(tx.$source(second)))),
    )
    await expect(slow).rejects.toMatchObject({ code: 'ATOMIC_TIMEOUT' })
    late.open()
    await expect(afterwards).rejects.toMatchObject({ code: 'TRANSACTION_MISMATCH' })
    expect(await holders()).toEqual([])
  })

  test('a deferred constraint, or an error that aborts a branch and is swallowed, rolls back both', async () => {
    const prisma = make()
    for (const name of sources.filter((it) => it !== 'm')) {
      const attempt = (sql: string) =>
        atomic(prisma, { sources }, (tx) =>
          orderIn(tx, sources).then(() =>
            tx
              .$source(name)
              .$executeRawUnsafe(sql)
              .catch(() => {}),
          ),
        )
      await expect(attempt('INSERT INTO once VALUES (1), (1)')).rejects.toThrow(/unique/i)
      await expect(attempt('SELECT 1 / 0')).rejects.toThrow('aborted')
    }
    expect(await holders()).toEqual([])
  })

  test('a deadlock across the two ends by timeout', async () => {
    const [prisma, gates] = [make(), [gate(), gate()]]
    const run = (index: number) =>
      atomic(prisma, { sources, timeout: 1000 }, async (tx) => {
        await orderIn(tx, sources)
        await lock(tx, sources[index]!)
        gates[index]!.open()
        await gates[1 - index]!.opened
        await lock(tx, sources[1 - index]!)
      })
    const outcomes = await Promise.all([0, 1].map((index) => run(index).catch((error) => error.code)))
    expect(outcomes).toContain('ATOMIC_TIMEOUT')
    expect(await holders()).toEqual(outcomes.includes(undefined) ? both : [])
    await atomic(prisma, { sources }, (tx) => Promise.all(sources.map((name) => lock(tx, name))))
  })

  test.each(sources)('a branch that waits for a lock in %s lets go of its own after the timeout', async (name) => {
    const [prisma, held, release] = [make(), gate(), gate()]
    const hold = (tx: any) =>
      lock(tx, name, 1)
        .then(held.open)
        .then(() => release.opened)
    const blocker = prisma.$source(name).$transaction(hold, { timeout: 60_000 })
    await held.opened
    const blocked = atomic(prisma, { sources, timeout: 300 }, (tx) => lock(tx, name, 2).then(() => lock(tx, name, 1)))
    await expect(blocked).rejects.toMatchObject({ code: 'ATOMIC_TIMEOUT' })
    expect(await lock(prisma, name, 2)).toBe(1)
    release.open()
    await blocker
    expect(Number((await prisma.$source('m').$queryRaw`SELECT @@innodb_lock_wait_timeout AS it`)[0].it)).toBe(50)
  })

  test('a nested transaction is a savepoint on both', async () => {
    await atomic(make(), { sources }, async (tx) => {
      await tx
        .$transaction((inner: any) =>
          orderIn(inner, sources).then(() => inner.$source(first).$queryRaw`SELECT * FROM missing`),
        )
        .catch(() => {})
      await tx.$transaction(sources.map((name) => order(tx.$source(name))))
    })
    expect(await holders()).toEqual(both)
  })

  test('isolationLevel applies to each branch', async () => {
    const prisma = make()
    const growth = (isolationLevel: any) =>
      atomic(prisma, { sources, isolationLevel }, async (tx) => {
        const counts = () => Promise.all(sources.map((name) => tx.$source(name).order.count()))
        const before = await counts()
        await orderIn(prisma, sources)
        return (await counts()).map((count, index) => count - before[index])
      })
    expect([await growth('RepeatableRead'), await growth('ReadCommitted')]).toEqual([
      [0, 0],
      [1, 1],
    ])
  })

  /** Runs one whose decision meets a fault, on a first source that can then be cut off. */
  async function withLostCommit(when: 'before' | 'after', isCutOff: boolean, more = {}) {
    const proxy = await proxyTo(parties[first].url)
    const prisma = make({ [first]: clientOn(proxy.url, true), ...more })
    const statement = first === 'm' ? /ONE PHASE/ : /COMMIT\0/
    proxy.setTrap({ statement, when, onHit: (cut) => (isCutOff && proxy.stop(), cut()) })
    return atomic(prisma, { sources }, (tx) => orderIn(tx, sources)).catch((error) => error)
  }

  test('when the answer to the decision is lost, it finds out', async () => {
    const error = await withLostCommit('before', false)
    expect([error.message, error instanceof OutcomeUnknownError, await holders()]).toEqual([
      expect.any(String),
      false,
      [],
    ])
    expect([await withLostCommit('after', false), await holders()]).toEqual([undefined, both])
  })

  test.each([
    ['before', 'rolledBack'],
    ['after', 'committed'],
  ] as const)('cut off %s the decision, the outcome is unknown until recover has it %s', async (when, outcome) => {
    const error = await withLostCommit(when, true)
    expect([error instanceof OutcomeUnknownError, error instanceof RwSplitError]).toEqual([true, true])
    const branch = { transactionId: error.transactionId, source: second, ageMs: expect.any(Number) }
    expect(await recover(make(), { dryRun: true })).toEqual({ ...NOTHING, inDoubt: [branch] })

    // Another application's source of that name is another database.
    const stranger = make({ [first]: parties.b.url })
    expect(await recover(stranger)).toEqual({ ...NOTHING, inDoubt: [branch] })

    const done: unknown[] = []
    await eventually(async () => {
      for (const result of await Promise.all([1, 2, 3].map(() => recover(make())))) done.push(...result[outcome])
      // MySQL 5.7 can tell two callers that each has settled it.
      expect(isMysql && !isMysqlFrom('8') ? done.slice(0, 1) : done).toEqual([branch])
    })
    expect(await holders()).toEqual(outcome === 'committed' ? both : [])
    await recover(make())
  })

  test('recover leaves a live transaction alone', async () => {
    const proxy = await proxyTo(parties[first].url)
    const prisma = make({ [first]: proxy.url })
    const live = atomic(prisma, { sources, timeout: 30_000 }, (tx) => orderIn(tx, sources).then(proxy.stall))
    await eventually(async () => expect(await prepared()).toHaveLength(1))
    expect(await recover(make())).toMatchObject({ ...NOTHING, inDoubt: [{ source: second }] })
    proxy.heal()
    await live
    expect(await holders()).toEqual(both)
  })
})

test.each([[['a', 'm']], [['m', 'a']]])('a deadlock in MariaDB that is swallowed rolls back %j', async (sources) => {
  const [prisma, gates] = [make(), [gate(), gate()]]
  const run = (index: number) =>
    atomic(prisma, { sources }, async (tx) => {
      await lock(tx, 'm', 1 + index)
      gates[index]!.open()
      await gates[1 - index]!.opened
      await lock(tx, 'm', 2 - index).catch(() => {})
      await orderIn(tx, sources).catch(() => {})
    })
  const outcomes = await Promise.allSettled([0, 1].map(run))
  expect([outcomes.map(({ status }) => status).sort(), await holders()]).toEqual([
    ['fulfilled', 'rejected'],
    ['a', 'm'],
  ])
})

test('a statement that outlasts the timeout keeps its locks until it ends, as the error says', async () => {
  const prisma = make()
  const slow = atomic(prisma, { sources: ['a', 'b'], timeout: 500 }, async (tx: any) => {
    await Promise.all([orderIn(tx, ['a', 'b']), lock(tx, 'b')])
    await tx.$source('b').$executeRaw`SELECT pg_sleep(4)`
  })
  await expect(slow).rejects.toMatchObject({ code: 'ATOMIC_TIMEOUT', message: expect.stringContaining('locks stay') })
  const takeLock = () => parties.b.query('SELECT 1 FROM stock WHERE id = 1 FOR UPDATE NOWAIT')
  await expect(takeLock()).rejects.toMatchObject({ code: '55P03' })
  await eventually(takeLock)
  expect(await holders()).toEqual([])
})

test("in another transaction's callback, it commits on its own or is refused", async () => {
  const [prisma, sources] = [make(), ['a', 'b']]
  const outer = prisma.$source('m').$transaction(async (tx: any) => {
    await order(tx)
    await expect(atomic(tx, { sources }, async () => {})).rejects.toMatchObject({ code: 'TRANSACTION_MISMATCH' })
    await atomic(prisma, { sources }, (inner) => orderIn(inner, sources))
    throw new Error('mine')
  })
  await expect(outer).rejects.toThrow('mine')
  expect(await holders()).toEqual(sources)
})

test('a token that is taken inside it has an entry for every source', async () => {
  const prisma = make()
  const token = await atomic(prisma, { sources: ['a', 'm'] }, () => prisma.$routing.token())
  expect(
    parseToken(token)
      .map(({ source }) => source)
      .sort(),
  ).toEqual(['a', 'm'].map(fingerprint).sort())
})

test('views, bindings and keys choose the branch, and no other source is reached', async () => {
  const prisma = make({ m: { primary: parties.m.url, models: ['Order'] } })
  const mismatch = { code: 'TRANSACTION_MISMATCH' }
  await atomic(prisma, { sources: ['a', 'm'] }, async (tx) => {
    await order(tx)
    await withRoute({ source: 'm' }, () => order(tx.$source('a').$primary()))
    expect(await tx.$key('a').$queryRaw`SELECT 1 AS one FROM "Order" WHERE total = ${total}`).toEqual([{ one: 1 }])
    for (const other of [tx, tx.$source('b'), tx.$source('a').$replica()])
      await expect(who(other)).rejects.toMatchObject(mismatch)
    await expect(atomic(tx, { sources: ['a'] }, async () => {})).rejects.toMatchObject(mismatch)
  })
  expect(await holders()).toEqual(['a', 'm'])
})

test('extensions follow it, closed-over clients too, and our own statements pass none', async () => {
  const seen: string[] = []
  const prisma = make().$extends((client: any) =>
    client.$extends({
      client: { $both: () => client.$transaction((tx: any) => orderIn(tx, ['a', 'b'])) },
      model: { order: { place: () => order(client) } },
      result: { order: { twice: { needs: { total: true }, compute: (it: any) => 2 * it.total } } },
      query: { $allOperations: ({ operation, args, query }: any) => (seen.push(operation), query(args)) },
    }),
  )
  const work = async (tx: any) => (
    await tx.$both(),
    await tx.$source('b').order.place(),
    (await tx.$source('a').order.findFirst({ where: { total } })).twice
  )
  await expect(
    atomic(prisma, { sources: ['a', 'b'] }, (tx) => work(tx).then(() => Promise.reject(new Error('undo')))),
  ).rejects.toThrow('undo')
  expect([await holders(), seen]).toEqual([[], ['create', 'create', 'findFirst']])
  expect([await atomic(prisma, { sources: ['a', 'b'] }, work), await holders()]).toEqual([2 * total, ['a', 'b', 'b']])
})

test('a query that an extension wraps in a batch of its own stays in its branch', async () => {
  const prisma = make().$extends(inBatch("SELECT set_config('app.a', 'b', true)"))
  const sources = ['a', 'b']
  const undone = atomic(prisma, { sources }, (tx) => orderIn(tx, sources).then(() => Promise.reject(new Error('undo'))))
  await expect(undone).rejects.toThrow('undo')
  expect(await holders()).toEqual([])
  const setting = (tx: any) => tx.$source('b').$queryRaw`SELECT current_setting('app.a') AS it`
  expect(await atomic(prisma, { sources }, (tx) => orderIn(tx, sources).then(() => setting(tx)))).toEqual([{ it: 'b' }])
})

test('with one source, what is placed elsewhere is refused, and a lost commit is not called a rollback', async () => {
  const proxy = await proxyTo(parties.a.url)
  const prisma = make(
    { a: proxy.url },
    { resolveSource: ({ operation }: any) => (operation === 'count' ? 'b' : undefined) },
  )
  await expect(atomic(prisma, { sources: ['a'] }, (tx) => tx.order.count())).rejects.toMatchObject({
    code: 'TRANSACTION_MISMATCH',
  })
  proxy.setTrap({ statement: /COMMIT\0/, when: 'after', onHit: (cut) => cut() })
  await expect(atomic(prisma, { sources: ['a'] }, order)).rejects.toThrow(OutcomeUnknownError)
  expect(await holders()).toEqual(['a'])
})

test('a conflict that shows only at the prepare is P2034', async () => {
  const [prisma, gates] = [make(), [gate(), gate()]]
  const run = (index: number) =>
    atomic(prisma, { sources: ['a', 'b'], isolationLevel: 'Serializable' }, async (tx) => {
      await tx.$source('b').order.count()
      await orderIn(tx, ['b'])
      gates[index]!.open()
      await gates[1 - index]!.opened
    }).catch((error) => error.code)
  expect((await Promise.all([0, 1].map(run))).sort()).toEqual(['P2034', undefined])
})

test('a session and its token cover every branch', async () => {
  const replicated = () =>
    make(
      Object.fromEntries(
        parties.clusters.map((it, index) => [
          NAMES[index],
          { primary: it.primary.url, replicas: [it.standbys[0]!.url], consistency: 'eventual' },
        ]),
      ),
    )
  const [here, there] = [replicated(), replicated()]
  const counts = (prisma: any) =>
    Promise.all(['a', 'b'].map((name) => prisma.$source(name).order.count({ where: { total } })))
  for (const { standbys } of parties.clusters) await standbys[0]!.pauseReplay()
  const token = await withSession(async () => {
    await atomic(here, { sources: ['a', 'b'] }, (tx) => orderIn(tx, ['a', 'b']))
    expect(await counts(here)).toEqual([1, 1])
    return here.$routing.token()
  })
  expect([await counts(there), await withSession(() => counts(there), { token })]).toEqual([
    [0, 0],
    [1, 1],
  ])
  for (const { standbys } of parties.clusters) await standbys[0]!.resumeReplay()
})

test("a new process recovers a catalog's source, whatever its name, and one with a schema of its own", async () => {
  const name = `it's "é" -- ;`
  await parties.a.query('CREATE SCHEMA "te""nant"')
  const proxy = await proxyTo(parties.a.url)
  const withCatalog = (connectionString: string) =>
    make(
      {},
      {
        catalog: {
          load: () => new PrismaClient({ adapter: new PrismaPg({ connectionString }, { schema: 'te"nant' }) }),
        },
      },
    )
  const prisma = withCatalog(proxy.url)
  await install(prisma, name)
  proxy.setTrap({ statement: /COMMIT\0/, when: 'after', onHit: () => proxy.stop() })
  await expect(atomic(prisma, { sources: [name, 'b'] }, (tx) => orderIn(tx, ['b']))).rejects.toThrow(
    OutcomeUnknownError,
  )
  expect(await recover(withCatalog(parties.a.url))).toMatchObject({ committed: [{ source: 'b' }] })
  expect(await holders()).toEqual(['b'])
})

test("recover leaves other software's branches, and reports a source that is down", async () => {
  const later = `rw-split.2.${'a'.repeat(8)}-${'a'.repeat(24)}.${'a'.repeat(10)}`
  for (const gid of ['other', later]) await parties.a.query(`BEGIN; PREPARE TRANSACTION '${gid}'`)
  await parties.m.query("XA START 'other'; INSERT INTO stock VALUES (9, 9); XA END 'other'; XA PREPARE 'other'")
  const proxy = await proxyTo(parties.b.url)
  proxy.stop()
  expect(await recover(make({ b: proxy.url }))).toEqual({
    ...NOTHING,
    unreachable: [{ source: 'b', code: expect.any(String) }],
  })
  expect((await prepared()).sort()).toEqual(['other', 'other', later])
  for (const gid of ['other', later]) await parties.a.query(`ROLLBACK PREPARED '${gid}'`)
  await parties.m.query("XA ROLLBACK 'other'")
})

test('a first branch that a crash of MariaDB has left prepared is committed, and the others follow', async () => {
  const proxy = await proxyTo(parties.m.url)
  const prisma = make({ m: clientOn(proxy.url, true) })
  proxy.setTrap({ statement: /ONE PHASE/, when: 'before', onHit: () => proxy.stop() })
  const error = await atomic(prisma, { sources: ['m', 'a'] }, (tx) => orderIn(tx, ['a'])).catch((it) => it)
  // What the server has if it dies between its two internal phases.
  const id = parseBranchId((await parties.a.prepared())[0]!)!
  const xid = `'${partsOf({ ...id, index: 0, place: id.decider }).join("', '")}'`
  await parties.m
    .query(`XA START ${xid}; INSERT INTO rw_split_decisions VALUES ('${error.transactionId}', 1, '[{"source":"a","place":"${id.place}"}]');
    XA END ${xid}; XA PREPARE ${xid}`)
  await eventually(async () => expect([await recover(make()), await holders()]).toEqual([NOTHING, ['a']]))
})

test('a wrong set-up is named before anything runs', async () => {
  const plain = await startCluster({ standbys: 0 })
  const prisma = make({
    plain: plain.primary.url,
    frozen: { primary: parties.b.url, readOnly: true },
    binary: clientOn(parties.m.url, false),
  })
  const fn = jest.fn()
  const fails = (sources: unknown, code: string, text: string) =>
    expect(atomic(prisma, { sources } as any, fn)).rejects.toMatchObject({
      code,
      message: expect.stringContaining(text),
    })
  try {
    await fails(['a', 'plain'], 'ATOMIC_SET_UP', 'max_prepared_transactions = 0')
    await fails(['plain', 'a'], 'ATOMIC_SET_UP', 'install(prisma, "plain")')
    await fails(['a', 'frozen'], 'ATOMIC_SET_UP', 'is readOnly')
    if (isMysql) await fails(['a', 'binary'], 'ATOMIC_SET_UP', 'useTextProtocol')
    await fails(['a', 'nowhere'], 'UNKNOWN_SOURCE', 'nowhere')
    for (const sources of [[], 'a', ['a', 1], undefined]) await fails(sources, 'INVALID_OPTION', 'sources')
    for (const table of [
      'TABLE rw_split_decisions (id text',
      'UNLOGGED TABLE rw_split_decisions (id text PRIMARY KEY',
    ]) {
      await plain.primary.query(`DROP TABLE IF EXISTS rw_split_decisions; CREATE ${table}, version int, branches text)`)
      await fails(['plain', 'a'], 'ATOMIC_SET_UP', 'without its primary key, or outside transactions')
      await expect(install(prisma, 'plain')).rejects.toMatchObject({ code: 'ATOMIC_SET_UP' })
    }
    await parties.m.query('ALTER TABLE rw_split_decisions ENGINE = MyISAM')
    await fails(['m', 'a'], 'ATOMIC_SET_UP', 'outside transactions')
    await parties.m.query('ALTER TABLE rw_split_decisions ENGINE = InnoDB')
    expect(fn).not.toHaveBeenCalled()
    // One source needs no set-up.
    expect(await atomic(prisma, { sources: ['plain', 'plain'] }, whoRaw)).toBe('primary')
  } finally {
    await prisma.$disconnect()
    await plain.stop()
  }
})

if (isMysqlFrom('8')) {
  test.each(PAIRS.slice(1))(
    'on %s and %s, a user who could not recover is refused until the grant',
    async (...sources) => {
      const prisma = make()
      const attempt = () => atomic(prisma, { sources }, (tx) => orderIn(tx, sources))
      await parties.m.query('REVOKE XA_RECOVER_ADMIN ON *.* FROM app@localhost')
      const refusal = await attempt().catch((error) => error)
      await parties.m.query('GRANT XA_RECOVER_ADMIN ON *.* TO app@localhost')
      expect(refusal).toMatchObject({ code: 'ATOMIC_SET_UP', message: expect.stringContaining('XA_RECOVER_ADMIN') })
      expect(await holders()).toEqual([])
      await attempt()
      expect(await holders()).toEqual(['a', 'm'])
    },
  )
}

test('format 1 of the row and of the name of a branch', async () => {
  const name = 'rw-split.1.mjhq8x2k-0123456789abcdef01234567.0a1b2c3d4e.1.5f6a7b8c9d.b3JkZXJz'
  const id = parseBranchId(name)!
  expect(id).toEqual({
    transaction: 'mjhq8x2k-0123456789abcdef01234567',
    decider: '0a1b2c3d4e',
    index: 1,
    place: '5f6a7b8c9d',
    hint: 'b3JkZXJz',
  })
  expect(partsOf(id).join('')).toBe(name)

  // Written as the format describes, and not by today's code.
  const hash = (text: string) => createHash('sha256').update(text).digest('hex').slice(0, 10)
  const [{ cluster }] = await parties.a.query('SELECT system_identifier::text AS cluster FROM pg_control_system()')
  const [decider, place] = [hash(`${cluster}["postgres","public"]/a`), hash('["app"]/m')]
  const xid = `'rw-split.1.${id.transaction}.${decider}', '.1.${place}.YQ'`
  await parties.m.query(
    `XA START ${xid}; INSERT INTO \`Order\` (total) VALUES (${total}); XA END ${xid}; XA PREPARE ${xid}`,
  )
  await parties.a.query(
    `INSERT INTO rw_split_decisions VALUES ('${id.transaction}', 1, '[{"source":"m","place":"${place}"}]'), ('later', 2, '?')`,
  )
  await eventually(async () =>
    expect(await recover(make())).toMatchObject({ committed: [{ transactionId: id.transaction }] }),
  )
  expect([await holders(), await parties.a.query('DELETE FROM rw_split_decisions RETURNING id')]).toEqual([
    ['m'],
    [{ id: 'later' }],
  ])

  const rows = await atomic(
    make(),
    { sources: ['a', 'm'] },
    (tx) => tx.$source('a').$queryRaw`SELECT * FROM rw_split_decisions`,
  )
  expect(rows).toEqual([
    { id: expect.stringMatching(/^\w+-[0-9a-f]{24}$/), version: 1, branches: `[{"source":"m","place":"${place}"}]` },
  ])
})

test("the manual's model describes the table, and its sample runs", async () => {
  const model = /model RwSplitDecision \{\n(.*?)\n\n/s.exec(read('docs/atomic.md'))![1]!
  expect(model.split('\n').map((line) => line.trim().replace(/ +/g, ' '))).toEqual([
    'id String @id @db.VarChar(64)',
    'version Int',
    'branches String @db.Text',
  ])
  for (const name of ['a', 'm'] as const) {
    const columns = await parties[name]
      .query(`SELECT concat(column_name, ' ', data_type, ' ', is_nullable) AS text FROM information_schema.columns
      WHERE table_name = 'rw_split_decisions' AND table_schema IN ('public', 'app') ORDER BY ordinal_position`)
    expect(columns.map(({ text }) => text).join()).toMatch(
      /^id (character varying|varchar) NO,version int(eger)? NO,branches text NO$/,
    )
  }

  const prisma = make({ orders: parties.a.url, stock: parties.m.url })
  const console = { warn: jest.fn() }
  const { timer } = await evaluate(samples.find(({ code }) => code.includes('/atomic'))!.code, {
    prisma,
    console,
    require: jest.requireActual,
  })
  clearInterval(timer)
  expect([await holders(), console.warn.mock.calls]).toEqual([[], []])
  expect(await parties.a.query('SELECT total FROM "Order" ORDER BY id DESC LIMIT 1')).toEqual([{ total: 1 }])
})
