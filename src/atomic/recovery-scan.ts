import type { RoutingCore } from '../core/api/routing-core.js'
import { mapInParallel } from '../core/shared/awaitable.js'
import { RwSplitError } from '../core/shared/errors.js'
import { TIMED_OUT, within } from '../core/shared/time.js'
import { partsOf, type BranchId } from './branch-id.js'
import { Database, type Decision } from './database.js'

const PATIENCE_MS = 5000

/** A source's database. It is open only while it is asked, since there may be thousands. */
export class Site {
  readonly name: string
  /** By which branches and decisions know it. There are none until it has answered. */
  ids: readonly string[] = []
  /** Why its last answer is missing. */
  code: string | undefined
  readonly #core: RoutingCore
  readonly #concurrency: number

  constructor(core: RoutingCore, name: string, concurrency: number) {
    this.#core = core
    this.name = name
    this.#concurrency = concurrency
  }

  /** Gives nothing if that fails. One that has been silent is not asked again. */
  async ask<T>(question: (database: Database) => Promise<T>): Promise<T | undefined> {
    if (this.code === 'ATOMIC_TIMEOUT') return undefined
    const visit = async (): Promise<T | undefined> => {
      const participant = await this.#core.enlist(this.name)
      try {
        const answer = await within(PATIENCE_MS, this.#askIfSame(new Database(participant), question), true)
        if (answer !== TIMED_OUT) return answer
        this.code = 'ATOMIC_TIMEOUT'
      } catch (error) {
        this.code = error instanceof RwSplitError ? (error.code as string) : participant.codeOf(error)
      } finally {
        participant.release()
      }
      return undefined
    }
    return this.#core.directory.visits.visit(this.name, visit, this.#concurrency).catch((error: unknown) => {
      this.code = error instanceof RwSplitError ? (error.code as string) : undefined
      return undefined
    })
  }

  /** A standby may not know of a branch or a decision yet, and the source may have moved since it was last asked. */
  async #askIfSame<T>(database: Database, question: (database: Database) => Promise<T>): Promise<T | undefined> {
    const place = await database.locate()
    const ids = database.fingerprintsOf(place)
    if (!place.isWritable || (this.ids.length > 0 && String(ids) !== String(this.ids))) {
      this.code = 'NO_PRIMARY'
      return undefined
    }
    this.ids = ids
    return question(database)
  }
}

/** What one recovery has found in the sources that it has looked at. */
export class RecoveryScan {
  readonly unreachable: { source: string; code: string | undefined }[] = []
  readonly decisions = new Map<Site, Decision[]>()
  readonly #core: RoutingCore
  readonly #concurrency: number
  readonly #names = new Set<string>()
  readonly #sites = new Map<string, Site>()
  readonly #prepared = new Map<string, { site: Site; id: BranchId }>()

  constructor(core: RoutingCore, concurrency: number) {
    this.#core = core
    this.#concurrency = concurrency
  }

  /** First branches come first, since they hold the decisions. */
  get prepared(): { site: Site; id: BranchId }[] {
    return [...this.#prepared.values()].sort((a, b) => a.id.index - b.id.index)
  }

  /** Reads the decisions and the prepared branches of these sources, and the branches of those that the decisions name. */
  async search(names: readonly string[]): Promise<void> {
    await this.#add(names, true)
    const named = [...this.decisions.values()].flat().flatMap(({ branches }) => branches.map(({ source }) => source))
    await this.#add(named, false)
  }

  /** A name alone proves nothing, since another application can have a source of that name. */
  async find(place: string, name: string | undefined): Promise<Site | undefined> {
    if (name !== undefined) await this.#add([name], false)
    return this.#sites.get(place)
  }

  /** Like `site.ask`, but reports a failure. */
  async need<T>(site: Site, question: (database: Database) => Promise<T>): Promise<T | undefined> {
    const answer = await site.ask(question)
    const { name: source, code } = site
    if (answer === undefined && code !== 'ATOMIC_SET_UP' && !this.unreachable.some((it) => it.source === source))
      this.unreachable.push({ source, code })
    return answer
  }

  async #add(names: readonly string[], readsDecisions: boolean): Promise<void> {
    const added = [...new Set(names)].filter((name) => !this.#names.has(name))
    for (const name of added) this.#names.add(name)
    await mapInParallel(added, this.#concurrency, async (name) => {
      const site = new Site(this.#core, name, this.#concurrency)
      await this.need(site, async (database) => {
        for (const id of site.ids) this.#sites.set(id, site)
        for (const id of await database.prepared())
          if (site.ids.includes(id.place)) this.#prepared.set(partsOf(id).join(''), { site, id })
        return !readsDecisions || this.decisions.set(site, await database.decisions())
      })
    })
  }
}
