import { isSameServer } from '../freshness/position-reader.js'
import { ConfigurationError, UnavailableError } from '../shared/errors.js'
import type { Events } from '../shared/events.js'
import { quote } from '../shared/quote.js'
import { now, pause, TIMED_OUT, within } from '../shared/time.js'
import { admitSource } from './admission.js'
import { addressOf, areAlike, isSameConfig } from './compare-configs.js'
import type { SourceConfig } from './config.js'
import type { Registry } from './registry.js'
import type { Source } from './source.js'

/** A load that never ended would hold its name for good. */
export const LOAD_TIMEOUT_MS = 10_000

/** How long work waits for its entry to be loaded again, before the last one serves. */
const RENEWAL_WAIT_MS = 1000

/**
 * A load starts again if its source changes meanwhile. A loader that removes its own source would otherwise loop for
 * ever.
 */
const MAX_LOADS = 5

/** How long refused work waits for a new entry in the catalog, and how often the entry is loaded meanwhile. */
export const MOVE_MS = 5000
export const RELOAD_GAP_MS = 250

export interface CatalogConfig {
  readonly load: (name: string) => Promise<SourceConfig | undefined>
  readonly list: (() => unknown) | undefined
  readonly refreshMs: number
}

interface Load {
  waiters: number
  /** The source was set or removed meanwhile, so what the loader saw may be older than that. */
  isOvertaken: boolean
}

/** What the loader last gave for a source, which may have been made from an earlier answer that was alike. */
interface Entry {
  config: SourceConfig
  /** When that load began, or when a later one failed. */
  loadedAt: number
  /** Resolves to false if the load fails or is late. */
  renewal?: Promise<boolean> | undefined
}

/** Fills the registry from the user's loader. A miss is not remembered, so a new row works at once. */
export class Catalog {
  readonly #config: CatalogConfig
  readonly #registry: Registry
  readonly #events: Events
  readonly #loads = new Map<string, { readonly load: Load; readonly source: Promise<Source | undefined> }>()
  readonly #entries = new WeakMap<Source, Entry>()

  constructor(config: CatalogConfig, registry: Registry, events: Events) {
    this.#config = config
    this.#registry = registry
    this.#events = events
  }

  /** The caller must release the source to the registry. */
  acquire(name: string): Promise<Source | undefined> {
    let loading = this.#loads.get(name)
    if (!loading) {
      const load = { waiters: 0, isOvertaken: false }
      this.#loads.set(name, (loading = { load, source: this.#load(name, load) }))
    }
    loading.load.waiters++
    return loading.source
  }

  /**
   * For a source that is about to be used. From half of `refreshMs` on, its entry is renewed in the background. Past
   * `refreshMs`, this gives a promise to wait for, after which the source may have been replaced or removed.
   */
  keepFresh(source: Source): Promise<void> | undefined {
    const { refreshMs } = this.#config
    const entry = this.#entries.get(source)!
    const oldest = now() - refreshMs
    if (entry.loadedAt < oldest) return this.#untilLoadedAfter(oldest, source, entry)
    if (entry.loadedAt < oldest + refreshMs / 2) entry.renewal ??= this.#renew(source, entry)
    return undefined
  }

  /** Brings one source that is in use up to date with its entry. */
  async reload(name: string): Promise<void> {
    const source = this.#registry.get(name)
    if (source?.fromCatalog && source.isActive) await this.#refresh(source, now(), this.#ask(name))
  }

  noteChange(name: string): void {
    const loading = this.#loads.get(name)
    if (loading) loading.load.isOvertaken = true
  }

  async #ask(name: string): Promise<SourceConfig | undefined> {
    try {
      const config = await within(LOAD_TIMEOUT_MS, this.#config.load(name))
      if (config !== TIMED_OUT) return config
    } catch (error) {
      if (error instanceof ConfigurationError) throw error
    }
    throw failed(name)
  }

  async #tested(config: SourceConfig, loadedAt: number): Promise<Source> {
    const source = this.#registry.create(config, 'catalog')
    this.#entries.set(source, { config, loadedAt })
    await admitSource(source)
    return source
  }

  /** A database that takes no connection may be in the middle of a move. */
  async #testedOrMoved(config: SourceConfig, loadedAt: number): Promise<Source> {
    const deadline = now() + MOVE_MS
    try {
      return await this.#tested(config, loadedAt)
    } catch (error) {
      while (error instanceof UnavailableError && now() < deadline) {
        await pause(RELOAD_GAP_MS, true)
        const next = await this.#ask(config.name)
        if (!next) break
        if (!isSameConfig(next, config)) return this.#tested(next, loadedAt)
      }
      throw error
    }
  }

  async #load(name: string, load: Load): Promise<Source | undefined> {
    const registry = this.#registry
    try {
      for (let loads = 0; loads < MAX_LOADS; loads++) {
        load.isOvertaken = false
        let loaded: Source | undefined
        try {
          const askedAt = now()
          const config = await this.#ask(name)
          if (config && !load.isOvertaken) loaded = await this.#testedOrMoved(config, askedAt)
        } catch (error) {
          if (!load.isOvertaken) throw error
        }
        if (load.isOvertaken) void loaded?.close()
        const source = load.isOvertaken ? registry.get(name) : loaded
        if (!source && load.isOvertaken) continue
        // Held for each waiter before any of them runs, so that it cannot be evicted in between.
        for (let waiters = load.waiters; source && waiters > 0; waiters--) registry.hold(source)
        if (source && source === loaded) void registry.install(source)
        return source
      }
      throw failed(name)
    } finally {
      this.#loads.delete(name)
    }
  }

  /** A renewal that is under way may have begun too long ago, as before a serverless freeze. */
  async #untilLoadedAfter(time: number, source: Source, entry: Entry): Promise<void> {
    while (entry.loadedAt < time && this.#registry.isCurrent(source))
      if (!(await (entry.renewal ??= this.#renew(source, entry)))) return
  }

  async #renew(source: Source, entry: Entry): Promise<boolean> {
    const askedAt = now()
    const loading = this.#ask(source.name)
    const refreshing = this.#refresh(source, askedAt, loading).then(() => void (entry.renewal = undefined))
    // An entry that is known to lead elsewhere is waited for, however long its test takes.
    const learning = loading.then((config) => (config && areAlike(config, source.config) ? refreshing : undefined))
    if ((await within(RENEWAL_WAIT_MS, learning, true).catch(() => TIMED_OUT)) === TIMED_OUT) return false
    await refreshing
    return true
  }

  async #refresh(source: Source, askedAt: number, loading: Promise<SourceConfig | undefined>): Promise<void> {
    const entry = this.#entries.get(source)!
    try {
      const config = await loading
      if (!config) this.#remove(source)
      else if (!isSameConfig(config, source.config)) await this.#change(source, config, askedAt)
      entry.config = config ?? entry.config
      entry.loadedAt = Math.max(entry.loadedAt, askedAt)
    } catch {
      entry.loadedAt = now()
      this.#events.emit('source', { source: source.name, change: 'refresh-failed' })
    }
  }

  /**
   * New credentials, or a new client for the same database, are not worth new pools. They take effect once two loads
   * in a row have given them, or once the old ones may have stopped working.
   */
  async #change(source: Source, config: SourceConfig, askedAt: number): Promise<void> {
    const isSettled = isSameConfig(config, this.#entries.get(source)!.config)
    const mayStay = areAlike(config, source.config) && !isSettled && !hasLostAccess(source)
    const showsAddresses = [config.primary, ...config.replicas.map((it) => it.endpoint)].every(addressOf)
    if (mayStay && showsAddresses) return this.#registry.create(config, 'catalog').close()
    await this.#replace(source, config, askedAt, (next) => mayStay && haveSameDatabases(next, source))
  }

  /** Where it cannot be replaced, the source is removed, since its name may belong to another customer by now. */
  async #replace(
    old: Source,
    config: SourceConfig,
    askedAt: number,
    isNeedless: (next: Source) => boolean,
  ): Promise<void> {
    const isInUse = (): boolean => old.isActive && this.#registry.isCurrent(old)
    if (!isInUse()) return this.#remove(old)
    const next = await this.#tested(config, askedAt).catch((error: unknown) => {
      const address = addressOf(config.primary)
      if (address === undefined || address !== addressOf(old.config.primary)) this.#remove(old)
      throw error
    })
    if (!isInUse()) this.#remove(old)
    void (isInUse() && !isNeedless(next) ? this.#registry.install(next) : next.close())
  }

  #remove(source: Source): void {
    if (this.#registry.isCurrent(source)) void this.#registry.remove(source)
  }
}

/** Whether a server that once answered has since refused a connection. */
function hasLostAccess({ servers }: Source): boolean {
  return servers.some(({ lastFailure, watch }) => lastFailure?.fault === 'unreachable' && watch?.last !== undefined)
}

/** By what their servers have said, for clients that hide where they lead. */
function haveSameDatabases(next: Source, old: Source): boolean {
  return next.servers.every((server) => {
    const twin = old.servers.find(({ name }) => name === server.name)
    const [ours, theirs] = [server.watch?.last, twin?.watch?.last]
    if (!ours) return true
    return (
      isSameServer(ours, theirs) && ours.database === theirs?.database && server.client.schema === twin?.client.schema
    )
  })
}

/** The loader's own message may hold a connection URL. */
function failed(name: string): UnavailableError {
  return new UnavailableError(
    'CATALOG_FAILED',
    `catalog.load failed or took over ${LOAD_TIMEOUT_MS / 1000} s for source ${quote(name)}. ` +
      'Try again, and log inside the loader to see its error.',
  )
}
