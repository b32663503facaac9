import fc from 'fast-check'
import { readWriteSplit, withRoute, withSession } from '../../../src/index.js'
import { useCluster } from '../../support/cluster.js'
import { connect } from '../../support/database.js'
import { useTenants } from '../../support/tenants.js'

/** `npm run test:isolation` is the long mode. */
const OPERATIONS = Number(process.env.ISOLATION_OPERATIONS ?? 6000)
const SEED = Number(process.env.ISOLATION_SEED ?? 20261221)
const PROGRAMS_AT_ONCE = 12
const PROGRAMS_PER_ROUND = OPERATIONS > 100_000 ? 400 : 40
const PATIENT = { maxWait: 60_000, timeout: 60_000 }

const db = useCluster({ settings: { max_connections: 400 } })
const tenants = useTenants(db, 'a', 'b', 'c')

/** `a` and `b` are declared, `c` comes from the catalog, and `late` is still being set when the programs start. */
const name = fc.constantFrom('a', 'b', 'c', 'late')
const role = fc.constantFrom('primary', 'replica')
const route = fc.record({ source: fc.oneof(name, fc.constant('default')), key: name, role }, { requiredKeys: [] })
const primary = fc.constant('primary')
const tenantView = fc.oneof(
  fc.record({ source: name, role: primary }, { requiredKeys: ['source'] }),
  fc.record({ key: name, role: primary }, { requiredKeys: ['key'] }),
)
const view = fc.oneof(fc.record({ role: primary }, { requiredKeys: [] }), tenantView)
const form = fc.constantFrom('model', 'batched', 'raw', 'method', 'builder')
const call = fc.record({ view, form })

const { step } = fc.letrec((tie) => {
  const steps = fc.array(tie('step'), { minLength: 1, maxLength: 4 })
  const kind = (it: string) => fc.constant(it)
  return {
    step: fc.oneof(
      { maxDepth: 4 },
      { weight: 20, arbitrary: fc.record({ kind: fc.constantFrom('run', 'make', 'start'), call }) },
      {
        weight: 10,
        arbitrary: fc.record({ kind: fc.constantFrom('queue', 'loader'), call: fc.record({ view: tenantView, form }) }),
      },
      { weight: 20, arbitrary: fc.record({ kind: kind('route'), route, steps }) },
      { weight: 10, arbitrary: fc.record({ kind: fc.constantFrom('session', 'together'), steps }) },
      {
        weight: 6,
        arbitrary: fc.record({
          kind: fc.constantFrom('interactive', 'batch'),
          view,
          members: fc.array(fc.record({ call, route: fc.oneof(fc.constant({}), route) }), {
            minLength: 1,
            maxLength: 2,
          }),
        }),
      },
    ),
  }
})

const forms: Record<string, (client: any) => any> = {
  model: (client) => client.server.findMany({ take: 1 }),
  batched: (client) => client.server.findUnique({ where: { id: 1 } }),
  raw: (client) => client.$queryRaw`SELECT * FROM "Server" LIMIT 1`,
  method: (client) => client.server.ask?.() ?? forms.model!(client),
  builder: (client) => client.$builder?.select().run() ?? forms.raw!(client),
}

const extensions: Record<string, any> = {
  hook: { query: { $allOperations: async ({ args, query }: any) => query(await args) } },
  computed: { result: { server: { label: { needs: { name: true }, compute: (row: any) => row.name } } } },
  method: (client: any) => client.$extends({ model: { server: { ask: () => forms.model!(client) } } }),
  builder: (client: any) =>
    client.$extends({ client: { $builder: { select: () => ({ run: () => forms.raw!(client) }) } } }),
}

const setUp = fc.record({
  earlier: fc.subarray(['hook', 'computed']),
  later: fc.shuffledSubarray(Object.keys(extensions)),
  isBound: fc.boolean(),
  ambient: fc.boolean(),
  late: fc.constantFrom('a', 'b', 'c'),
  changes: fc.array(fc.constantFrom('replace', 'remove'), { maxLength: 2 }),
})

/** As in p-limit 3 and p-queue, a job starts in the context of the one that has made room for it. */
function sharedQueue(concurrency: number) {
  const waiting: (() => Promise<unknown>)[] = []
  const next = (): unknown => waiting.shift()?.().then(next) ?? concurrency++
  return (job: () => Promise<unknown>) =>
    new Promise((resolve) => {
      waiting.push(() => job().then(resolve))
      if (concurrency === 0) return
      concurrency--
      next()
    })
}

/** As in DataLoader, all jobs of a turn start in the context of the first. */
function sharedLoader() {
  const batch: (() => void)[] = []
  return (job: () => Promise<unknown>) =>
    new Promise((resolve) => {
      if (batch.push(() => resolve(job())) === 1) setImmediate(() => batch.splice(0).forEach((start) => start()))
    })
}

const shared = { queue: sharedQueue(2), loader: sharedLoader() }

// The oracle. A scope is its route and the list of the scopes that it lies in.
const inside = (outer: any, route: any = {}) => ({
  ...outer,
  ...(route.key && { source: undefined }),
  ...route,
  path: [...outer.path, {}],
})
const chooses = (scope: any) => scope.source ?? scope.key
function owner(made: any, started: any) {
  if (made.path.every((mark: object) => started.path.includes(mark))) return started
  const { source, key } = chooses(made) ? made : started
  return { source, key, role: made.role ?? started.role }
}
const boundOf = ({ form }: any, isBound: boolean) => (isBound && form !== 'raw' && form !== 'builder' ? 'b' : undefined)
const SCOPE_REFUSED = 'INVALID_ROUTE'

/** Runs a program, and tells `check` what each operation gave and what it should have. */
async function runProgram(
  program: any[],
  prisma: any,
  { isBound, ambient }: any,
  check: (got: any, want: any) => void,
) {
  const lazy: any[] = []
  const sourceOf = (view: any, bound: string | undefined, scope: any) =>
    view.source ?? bound ?? view.key ?? (chooses(scope) && !ambient ? SCOPE_REFUSED : chooses(scope)) ?? 'default'
  const on = ({ source, key, role }: any) => {
    const client = source ? prisma.$source(source) : key ? prisma.$key(key) : prisma
    return role ? client.$primary() : client
  }
  const make = (call: any, scope: any) => ({ call, scope, promise: forms[call.form]!(on(call.view)) })
  const outcome = (work: any) => Promise.resolve(work).catch((error) => error.code ?? error)

  async function start({ call, scope: made, promise }: any, started: any) {
    const scope = owner(made, started)
    const isPrimary = (call.view.role ?? scope.role) === 'primary'
    const source = sourceOf(call.view, boundOf(call, isBound), scope)
    check(await outcome(promise), source === SCOPE_REFUSED ? { refusals: [source] } : { source, isPrimary })
  }

  async function transaction({ kind, view, members }: any, scope: any) {
    const isBatch = kind === 'batch'
    const wanted = members.map(({ call, route }: any) => {
      const own = inside(scope, route)
      const hasMoved = ['source', 'key'].some((field) => own[field] && own[field] !== scope[field])
      const inherited = { key: hasMoved ? undefined : chooses(view) }
      return sourceOf(isBatch && chooses(call.view) ? call.view : inherited, boundOf(call, isBound), own)
    })
    const hasOwnView = members.some(({ call }: any) => chooses(call.view) && call.view.key !== view.key)
    const ofBatch = view.source ?? (hasOwnView ? view.key : undefined) ?? wanted[0]
    const source = isBatch ? ofBatch : sourceOf(view, undefined, scope)
    // The members are made in scopes of their own, and started outside them.
    const made = (clientOf: (call: any) => unknown, formOf: (call: any) => string) =>
      members.map(({ call, route }: any) => withRoute(route, () => [forms[formOf(call)]!(clientOf(call))])[0])
    // An extension that names another source leaves the transaction, which has a test of its own.
    const direct = ({ form }: any) => ({ method: 'model', builder: 'raw' })[form as string] ?? form
    const inTurn = async (tx: any, rows: unknown[] = []) => {
      for (const member of made(() => tx, direct)) rows.push(await member)
      return rows
    }
    const rows = await outcome(
      on(view).$transaction(
        isBatch
          ? made(
              (call) => on(call.view),
              (call) => call.form,
            )
          : inTurn,
        PATIENT,
      ),
    )
    const refusals = [source, ...wanted].flatMap((it) =>
      it === SCOPE_REFUSED ? it : it === source ? [] : 'TRANSACTION_MISMATCH',
    )
    if (refusals.length > 0) return check(rows, { refusals })
    for (const row of Array.isArray(rows) ? rows : [rows]) check(row, { source, isPrimary: true })
  }

  async function run(steps: any[], scope: any): Promise<void> {
    for (const step of steps) {
      const { kind, call, route } = step
      if (kind === 'run') await start(make(call, scope), scope)
      else if (kind === 'make') lazy.push(make(call, scope))
      else if (kind === 'start') await start(lazy.shift() ?? make(call, scope), scope)
      else if (kind in shared) await shared[kind as 'queue'](() => start(make(call, root), root))
      else if (kind === 'route') await withRoute(route, () => run(step.steps, inside(scope, route)))
      else if (kind === 'session') await withSession(() => run(step.steps, inside(scope)))
      else if (kind === 'together') await Promise.all(step.steps.map((it: any) => run([it], scope)))
      else await transaction(step, scope)
    }
  }

  const root = { path: [] }
  await run(program, root)
  for (const made of lazy) await start(made, root)
}

test(
  'in generated programs, every operation is answered by the database that its own caller chose',
  async () => {
    const pooled = new Map<string, unknown>()
    const createClient = (url: string): any =>
      pooled.get(url) ?? pooled.set(url, db.connect(url, {}, { max: 4 })).get(url)
    const totals = { operations: 0, refused: 0 }
    const wrong: unknown[] = []

    for (let round = 0; totals.operations < OPERATIONS && wrong.length === 0; round++) {
      const seed = SEED + round
      const { earlier, later, late, changes, ...mode } = fc.sample(setUp, { seed, numRuns: 1 })[0]!
      // Given as clients, so that they outlast the round.
      const source = (it: string) => {
        const { primary, replicas } = tenants.source(it)
        return { primary: createClient(primary), replicas: replicas.map(({ url }) => createClient(url)) }
      }
      const split = readWriteSplit({
        createClient: (url) => connect(url, {}, { max: 4 }),
        replicas: source('default').replicas,
        sources: { a: source('a'), b: { ...source('b'), models: mode.isBound ? ['Server'] : [] } },
        catalog: { load: () => tenants.source('c').primary },
        requireKey: false,
        ambient: mode.ambient,
      })
      const apply = (client: any, names: string[]) => names.reduce((it, name) => it.$extends(extensions[name]), client)
      const prisma = apply(apply(source('default').primary, earlier).$extends(split), later)

      const check = (program: unknown) => (got: any, want: any) => {
        const row = Array.isArray(got) ? got[0] : got
        const isRight = want.refusals
          ? want.refusals.includes(got)
          : tenants.nameOf(row.database) === (want.source === 'late' ? late : want.source) &&
            (!want.isPrimary || row.name === 'primary')
        totals[want.refusals ? 'refused' : 'operations']++
        if (!isRight) wrong.push({ seed, earlier, later, ...mode, got: row, want, program: JSON.stringify(program) })
      }
      const change = async () => {
        await prisma.$routing.setSource('late', source(late))
        for (const it of changes)
          await (it === 'remove' ? prisma.$routing.removeSource('c') : prisma.$routing.setSource('a', source('a')))
      }
      const programs = fc.sample(fc.array(step, { minLength: 2, maxLength: 5 }), { seed, numRuns: PROGRAMS_PER_ROUND })
      const worker = async () => {
        for (let program; (program = programs.pop());) await runProgram(program, prisma, mode, check(program))
      }
      await Promise.all([change(), ...Array.from({ length: PROGRAMS_AT_ONCE }, worker)]).finally(() =>
        prisma.$disconnect(),
      )
    }

    expect(wrong.slice(0, 1)).toEqual([])
    expect(totals.refused).toBeGreaterThan(OPERATIONS / 100)
    if (process.env.ISOLATION_OPERATIONS) console.info(totals)
  },
  120_000 + 8 * OPERATIONS,
)
