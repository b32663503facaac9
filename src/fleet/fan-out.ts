import { readSources } from '../atomic/source-list.js'
import type { RegisteredSource } from '../core/context/route.js'
import { Fields, invalid } from '../core/shared/fields.js'
import { unknownSource } from '../core/sources/changes.js'
import type { Directory } from '../core/sources/directory.js'
import type { Registry } from '../core/sources/registry.js'
import type { Source } from '../core/sources/source.js'

export interface FleetOptions {
  /** Default: the names from `catalog.list`, or else the named sources. */
  readonly sources?: readonly RegisteredSource[] | undefined
  /** How many sources are at work at once. Default: 3 for `each`, and 8 for `across`. */
  readonly concurrency?: number | string | undefined
}

export interface Plan {
  readonly sources: readonly string[] | undefined
  readonly concurrency: number
}

export function readPlan(options: unknown, defaultConcurrency: number): Plan {
  const fields = new Fields(options ?? {}, '', ['sources', 'concurrency'])
  const concurrency = fields.positive('concurrency') ?? defaultConcurrency
  if (!Number.isInteger(concurrency)) throw invalid('concurrency', 'must be a whole number')
  return { sources: readSources(fields), concurrency }
}

/** Like `Promise.all` over `items.map(work)`, a few at a time. After a failure it starts no more, and lets the others end. */
export async function mapInParallel<Item, Result>(
  items: readonly Item[],
  concurrency: number,
  work: (item: Item) => Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = []
  const errors: unknown[] = []
  let next = 0
  const worker = async (): Promise<void> => {
    while (next < items.length && errors.length === 0) {
      const index = next++
      try {
        results[index] = await work(items[index]!)
      } catch (error) {
        errors.push(error)
      }
    }
  }
  await Promise.all(Array.from({ length: Math.min(concurrency, items.length) }, worker))
  if (errors.length > 0) throw errors[0]
  return results
}

/** For each source that a visit has opened: how many visits it has now. The last to leave closes it. */
const visitors = new WeakMap<Registry, Map<string, number>>()

/** Runs `work`, and then closes the source, unless that was open before or the application is using it. */
export async function closingAfter<T>({ registry }: Directory, name: string, work: () => Promise<T>): Promise<T> {
  const opened = visitors.get(registry) ?? visitors.set(registry, new Map()).get(registry)!
  if (!opened.has(name) && registry.get(name)?.servers.some((it) => it.isOpen && it.holdsOurClient)) return work()
  opened.set(name, (opened.get(name) ?? 0) + 1)
  try {
    return await work()
  } finally {
    const left = opened.get(name)! - 1
    const source = registry.get(name)
    if (left > 0) opened.set(name, left)
    else opened.delete(name)
    if (left === 0 && source) await registry.closeIfIdle(source)
  }
}

/** Keeps the source open while `use` runs. Whatever `unknownSource` says, no name stands for the default source here. */
export async function holding<T>(directory: Directory, name: string, use: (source: Source) => T): Promise<Awaited<T>> {
  const source = await directory.find(name)
  if (!source) throw unknownSource(name)
  try {
    return await use(source)
  } finally {
    directory.registry.release(source)
  }
}
