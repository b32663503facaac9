// Prisma's rows are fetched by whoever consumes them, and it has no hook for the making of such a result. Under
// `ambient: true` the scope that made one must choose its database, so we wrap the methods that make them.
import * as results from '@prisma/orm-postgres/components/runtime'
import * as family from '@prisma/orm-postgres/family-runtime'
import * as orm from '@prisma/orm-postgres/orm-client'
import { currentScope, NO_SCOPE, resume, runIn, type Scope } from '../core/context/scope.js'
import { expectOfPrisma } from './unsupported.js'

type Methods = Record<string, (this: unknown, ...args: unknown[]) => unknown>

let isInstalled = false

export function keepScopesOfLazyResults(): void {
  if (isInstalled) return
  const collection = (orm.Collection?.prototype ?? {}) as Methods
  const runtime = (family.SqlRuntimeBase?.prototype ?? {}) as Methods
  const methods = Object.entries(Object.getOwnPropertyDescriptors(collection))
    .filter(([name, { value }]) => name !== 'constructor' && typeof value === 'function')
    .map(([name]) => name)
  expectOfPrisma({
    'the methods of Collection': ['all', 'createAll', 'updateAll', 'deleteAll'].every((it) => methods.includes(it)),
    'SqlRuntimeBase.query': typeof runtime.query === 'function',
  })

  // All methods, so that a new one with a lazy result is covered too.
  for (const name of methods) wrap(collection, name)
  wrap(runtime, 'query')
  isInstalled = true
}

function wrap(target: Methods, name: string): void {
  const method = target[name]!
  target[name] = function (...args) {
    const result = method.apply(this, args)
    if (!(result instanceof results.AsyncIterableResult)) return result
    const scope = currentScope()
    return scope === NO_SCOPE ? result : new results.AsyncIterableResult(rowsIn(scope, result))
  }
}

async function* rowsIn(madeIn: Scope, result: results.AsyncIterableResult): AsyncGenerator<unknown> {
  const rows = result[Symbol.asyncIterator]()
  const scope = scopeToStart(madeIn, currentScope())
  try {
    for (;;) {
      const step = await runIn(scope, () => rows.next())
      if (step.done) return
      yield step.value
    }
  } finally {
    await runIn(scope, () => rows.return(undefined))
  }
}

/** The rule for all lazy work, except that not even a nested scope can take it from a source that has been chosen. */
function scopeToStart(madeIn: Scope, startedIn: Scope): Scope {
  if (madeIn === startedIn) return madeIn
  const { source, key } = madeIn
  return { ...resume(madeIn, startedIn), ...((source ?? key) !== undefined && { source, key }) }
}
