import { coreOf, type RoutedClient } from '../../core/api/routed-client.js'
import type { Awaitable } from '../../core/shared/awaitable.js'
import type { Source } from '../../core/sources/source.js'
import { dialectOf } from '../../dialects/index.js'
import { ownQuery } from '../../prisma/own-query.js'
import type { PrismaOperation } from '../../prisma/prisma-operation.js'
import { holding } from '../fan-out.js'
import { Recent } from '../recent.js'
import { columnOf, type SchemaField, type SchemaModel } from '../schema.js'
import { checkSpelling, checkSpellingIn, leniencyOf, type Leniency } from './spelling.js'

const leniencies = new Recent<Source, Leniency>()

/** Checks the spelling of the shard keys in one operation. Text can be judged only by its column on the shard. */
export class KeyCheck {
  readonly #texts = new Map<SchemaModel, { readonly field: SchemaField; readonly keys: Set<string> }>()

  add(model: SchemaModel, field: SchemaField, key: unknown): void {
    if (!checkSpelling(key, field)) return
    if (!this.#texts.has(model)) this.#texts.set(model, { field, keys: new Set() })
    this.#texts.get(model)!.keys.add(String(key))
  }

  /** It waits only if the shard has to be asked. */
  finish(operation: PrismaOperation, shard: string): Awaitable<unknown> {
    const asking: (() => Promise<void>)[] = []
    for (const [model, { field, keys }] of this.#texts) {
      const { directory, router } = coreOf(operation.client as unknown as RoutedClient)
      const check = (leniency: Leniency): void => keys.forEach((key) => checkSpellingIn(leniency, key, field))
      const ask = (source: Source): Promise<Leniency> => {
        const { merging } = dialectOf(source.cluster.primary.connection.provider)
        // An interactive transaction may hold the pool's last connection.
        const query = ownQuery(
          router,
          shard,
          operation,
          operation.handle?.kind === 'itx' ? operation.handle : undefined,
        )
        return leniencies.get(source, model.name, () => leniencyOf(merging, query, columnOf(source, model, field)))
      }
      const source = directory.registry.get(shard)
      const known = source && leniencies.peek(source, model.name)
      if (known) check(known)
      else asking.push(() => holding(directory, shard, ask).then(check))
    }
    return asking.length > 0 && Promise.all(asking.map((ask) => ask()))
  }
}
