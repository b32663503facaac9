import { activitySource } from '@prisma/orm-postgres/family-runtime'
import { Collection, orm } from '@prisma/orm-postgres/orm-client'
import type { Routing } from '../core/api/routing.js'
import { ViewCache } from '../core/context/view-cache.js'
import { NO_VIEW, viewFrom, viewMethods, type Choice, type View } from '../core/context/view.js'
import type { Contract } from './contract.js'
import { expectOfPrisma, unsupported } from './unsupported.js'
import { openOn, viewAnnotation } from './view-marks.js'

type Method = (...args: unknown[]) => unknown

interface Plan {
  readonly params?: unknown
  readonly meta: { readonly annotations?: object }
}

interface ActivitySource {
  startActivity(activity: { readonly annotations?: ReadonlyMap<string, object> }): Promise<{ transaction: Method }>
  planContentHash(plan: Plan): Promise<string>
}

type Runtime = Record<string | symbol, Method> & { readonly [activitySource]: ActivitySource }

/** What `postgres()` returns. */
export type Client = Record<'query' | 'execute' | 'transaction' | 'connect' | 'close', Method> & {
  readonly orm: Record<string, Record<string, object>>
  readonly context: object
  readonly contract: Contract
  runtime(): Runtime
}

/** The members that send nothing. A view lacks any member that is not named in this file, since it could not route that. */
const SHARED = ['sql', 'raw', 'enums', 'nativeEnums', 'toSql', 'fragment', 'context', 'contract', 'stack', 'prepare']

/** Gives the client `$primary()` and the like. A view is a few objects around the client's runtime. */
export function withViews(client: Client, $routing: Routing): object {
  expectOfPrisma({ 'the activitySource of a runtime': activitySource in client.runtime() })
  const collections = collectionClassesOf(client)
  const close = (): unknown => client.close()
  const shared = {
    ...Object.fromEntries(Object.entries(client).filter(([name]) => SHARED.includes(name))),
    close,
    // A view is made for each request, and its end must not be that of the client.
    [Symbol.asyncDispose]: () => Promise.resolve(),
  }

  const cache = new ViewCache<object>()
  const routed = (members: object, view: View, path: string): object => {
    const narrow = (_: unknown, choice: Choice, name: string): object => {
      const next = `${path}${name.length}:${name}`
      return cache.get(next) ?? cache.set(next, clientOf(viewFrom([...view.steps, choice]), next))
    }
    return Object.assign(members, viewMethods(narrow), { $routing })
  }
  const clientOf = (view: View, path: string): object => {
    const runtime = runtimeOf(client, view)
    const members = {
      ...shared,
      orm: orm({ runtime, context: client.context, collections }),
      query: (plan: Plan, options: unknown) => client.query(annotated(plan, view), options),
      execute: (plan: Plan, options: unknown) => client.execute(annotated(plan, view), options),
      transaction: (...args: unknown[]) => openOn(view, () => client.transaction(...args)),
      runtime: () => (client.runtime(), runtime),
      connect: async (...args: unknown[]) => (await client.connect(...args), runtime),
    }
    return routed(members, view, path)
  }
  return routed({ ...client }, NO_VIEW, '')
}

/** The client does not show its option `collections`, but each of its collections is an instance of its class. */
function collectionClassesOf({ orm, contract }: Client): object {
  const classes = Object.entries(contract.domain.namespaces).flatMap(([namespace, { models }]) =>
    Object.keys(models)
      .filter((model) => models[model]!.base === undefined)
      .map((model): [string, unknown] => [model, orm[namespace]![model]!.constructor]),
  )
  return Object.fromEntries(classes.filter(([, it]) => it !== Collection))
}

/** The client's runtime, with the view's mark on all that is sent through it. */
function runtimeOf(client: Client, view: View): object {
  const source: ActivitySource = {
    async startActivity(activity) {
      const annotations = new Map(activity.annotations).set(viewAnnotation.namespace, viewAnnotation(view))
      const handle = await client.runtime()[activitySource].startActivity({ ...activity, annotations })
      const { transaction } = handle
      handle.transaction = (...args) => openOn(view, () => transaction.apply(handle, args))
      return handle
    },
    planContentHash: async (plan) => client.runtime()[activitySource].planContentHash(plan),
  }
  const call = (member: string | symbol, [plan, ...rest]: unknown[]): unknown => {
    const runtime = client.runtime()
    if (member === 'connection') return openOn(view, () => runtime.connection!(plan, ...rest))
    if (typeof plan === 'object' && plan !== null && 'meta' in plan)
      return runtime[member]!(annotated(plan as Plan, view), ...rest)
    throw unsupported(`a view cannot route the method ${String(member)} of its runtime`)
  }
  // Prepared statements reach a runtime through methods that have no public names.
  return new Proxy(
    {},
    {
      has: (_, member) => member === activitySource || member in client.runtime(),
      get(_, member): unknown {
        if (member === activitySource) return source
        if (member in Object.prototype || typeof client.runtime()[member] !== 'function') return Reflect.get({}, member)
        return (...args: unknown[]) => call(member, args)
      },
    },
  )
}

/** A copy, since the same plan or prepared statement may be sent through several views at once. */
function annotated(plan: Plan, view: View): Plan {
  const annotations = { ...plan.meta.annotations, [viewAnnotation.namespace]: viewAnnotation(view) }
  const copy = Object.create(Object.getPrototypeOf(plan) as object) as Plan
  // The middleware knows a statement by its array of parameters.
  const params = Array.isArray(plan.params) && { params: [...(plan.params as unknown[])] }
  return Object.assign(copy, plan, { meta: { ...plan.meta, annotations } }, params)
}
