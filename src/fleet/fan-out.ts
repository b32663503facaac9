import { readSources } from '../atomic/source-list.js'
import type { RegisteredSource } from '../core/context/route.js'
import { Fields } from '../core/shared/fields.js'
import { unknownSource } from '../core/sources/changes.js'
import type { Directory } from '../core/sources/directory.js'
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
  return { sources: readSources(fields), concurrency: fields.count('concurrency') ?? defaultConcurrency }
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
