import { settleAll } from '../shared/awaitable.js'
import type { Events } from '../shared/events.js'
import { within } from '../shared/time.js'
import { Clients } from './clients.js'
import type { SourceConfig } from './config.js'
import { PATIENCE_MS } from './pool.js'
import { Source, type Origin } from './source.js'

export interface RegistryConfig {
  readonly defaultSource: SourceConfig
  readonly sources: readonly SourceConfig[]
  readonly maxClients: number
}

/** The sources by name: which exist, which hold clients, and when they let go of them. */
export class Registry {
  readonly defaultSource: Source
  readonly clients = new Clients()

  readonly #id = Math.random()
  readonly #events: Events
  readonly #maxClients: number
  readonly #sources = new Map<string, Source>()
  readonly #byId = new Map<string, Source>()
  readonly #bindings = new Map<string, string>()
  /** The sources that count toward `maxClients`. Those of a catalog must not pile up even if they share one client. */
  readonly #evictable = new Set<Source>()
  /** For each name, how many callers wait to be given its source. */
  readonly #pins = new Map<string, number>()
  /** Sources that have been replaced or removed, and are finishing their work. */
  readonly #retiring = new Set<Source>()
  #uses = 0

  readonly #noteOpen = (source: Source): void => {
    if (source !== this.defaultSource && this.isCurrent(source)) this.#evictable.add(source)
    // This is put off for a moment, since whoever made the client is about to use it.
    queueMicrotask(() => this.#evict())
  }

  constructor(config: RegistryConfig, events: Events) {
    this.#events = events
    this.#maxClients = config.maxClients
    this.defaultSource = this.create(config.defaultSource, 'default')
    this.#put(this.defaultSource)
    for (const source of config.sources) this.#put(this.create(source, 'declared'))
    // A mistake in createClient should show at start-up.
    for (const server of this.defaultSource.servers) void server.connection
  }

  get sources(): Source[] {
    return [...this.#sources.values()]
  }

  /** From model to source. A binding outlives its source, so that the model never slips into another database. */
  get bindings(): ReadonlyMap<string, string> {
    return this.#bindings
  }

  get(name: string): Source | undefined {
    return this.#sources.get(name)
  }

  /** By the fingerprint under which sessions and tokens know it. */
  getById(id: string): Source | undefined {
    return this.#byId.get(id)
  }

  create(config: SourceConfig, origin: Origin): Source {
    const { clients } = this
    return new Source(config, { clientId: this.#id, origin, clients, events: this.#events, onOpen: this.#noteOpen })
  }

  /** Keeps the source open until `release`. */
  hold(source: Source): Source {
    source.work.begin()
    source.activate()
    return source
  }

  release(source: Source): void {
    source.work.end()
    source.lastUse = ++this.#uses
    this.#evict()
  }

  /** Keeps whichever source has the name, now or later, from being evicted while `wait` runs. */
  async pinning<T>(name: string, wait: () => Promise<T>): Promise<T> {
    this.#pins.set(name, (this.#pins.get(name) ?? 0) + 1)
    try {
      return await wait()
    } finally {
      const left = this.#pins.get(name)! - 1
      if (left > 0) this.#pins.set(name, left)
      else this.#pins.delete(name)
    }
  }

  /** Switches to the source at once. Resolves when the one that it replaces has finished its work. */
  async install(source: Source): Promise<void> {
    const old = this.#sources.get(source.name)
    this.#put(source)
    this.#events.emit('source', { source: source.name, change: old ? 'replaced' : 'added' })
    const retiring = old && this.#retire(old)
    this.#evict()
    await retiring
  }

  async remove(source: Source): Promise<void> {
    this.#delete(source)
    this.#events.emit('source', { source: source.name, change: 'removed' })
    await this.#retire(source)
  }

  /** Leaves sources alone that have no client yet, and makes only as many clients as `maxClients` has room for. */
  async connect(): Promise<void> {
    const open = this.sources.filter((source) => source.servers.some((server) => server.pool.hasClient))
    const fitting = this.#withinCap(open)
    await settleAll(open.map((source) => source.connect(fitting.has(source))))
  }

  /** Probes the sources that are in use, and as many of the others as `maxClients` has room for. */
  async measure(): Promise<void> {
    const fitting = this.#withinCap(this.sources.filter((source) => source.primary.pool.hasClient))
    await Promise.all(this.sources.filter((it) => it.isActive || fitting.has(it)).map((source) => source.measure()))
  }

  /** Work that has begun gets a moment to be sent, since it would otherwise connect again afterwards. */
  async disconnect(): Promise<void> {
    const rest = (): Source[] => [...this.sources, ...this.#retiring].map((source) => (source.rest(), source))
    const busy = rest().filter(({ work }) => work.count > 0)
    if (busy.length > 0) await within(PATIENCE_MS, Promise.all(busy.map(({ work }) => work.drained())), true)
    rest()
    await this.clients.disconnect()
  }

  /** Closes a source that has no work, as going over `maxClients` would. */
  async closeIfIdle(source: Source): Promise<void> {
    if (!this.#isIdle(source) || !this.#evictable.delete(source)) return
    if (source.fromCatalog) this.#delete(source)
    const closing = source.close(source.fromCatalog)
    this.#events.emit('source', { source: source.name, change: 'evicted' })
    await closing
  }

  isCurrent(source: Source): boolean {
    return this.#sources.get(source.name) === source
  }

  /** Those of the sources, in order, whose missing clients can be made without going over the cap. */
  #withinCap(sources: readonly Source[]): Set<Source> {
    let room = Math.max(this.#maxClients - this.clients.size, 0)
    const fitting = new Set<Source>()
    for (const source of sources) {
      const missing = source.servers.filter((server) => !server.pool.hasClient).length
      if (missing > room) continue
      room -= missing
      fitting.add(source)
    }
    return fitting
  }

  #put(source: Source): void {
    this.#sources.set(source.name, source)
    this.#byId.set(source.id, source)
    source.lastUse = ++this.#uses
    if (source.fromCatalog || source.servers.some(({ pool }) => pool.holdsOurClient)) this.#evictable.add(source)
    const { models } = source.config
    if (!models) return
    for (const [model, name] of this.#bindings) if (name === source.name) this.#bindings.delete(model)
    for (const model of models) this.#bindings.set(model, source.name)
  }

  #delete({ name, id }: Source): void {
    this.#sources.delete(name)
    this.#byId.delete(id)
  }

  async #retire(source: Source): Promise<void> {
    this.#evictable.delete(source)
    this.#retiring.add(source)
    await source.retire()
    this.#retiring.delete(source)
  }

  #isIdle({ work, name }: Source): boolean {
    return work.count === 0 && !this.#pins.has(name)
  }

  #evict(): void {
    while (Math.max(this.clients.size, this.#evictable.size) > this.#maxClients) {
      let oldest: Source | undefined
      for (const source of this.#evictable)
        if (source.lastUse < (oldest?.lastUse ?? Infinity) && this.#isIdle(source)) oldest = source
      if (!oldest) return
      void this.closeIfIdle(oldest)
    }
  }
}
