import { settleAll } from '../shared/awaitable.js'
import type { Events } from '../shared/events.js'
import { within } from '../shared/time.js'
import { Clients } from './clients.js'
import { Cluster, untilDrained } from './cluster.js'
import { maySharePools } from './compare-configs.js'
import { DEFAULT_SOURCE, type Origin, type SourceConfig } from './config.js'
import { PATIENCE_MS } from './pool.js'
import { Source } from './source.js'

/** A schema holds no connection and 15 to 60 kB with its view. This bounds the memory of those that a catalog has given. */
const MAX_SCHEMAS = 4000

export interface RegistryConfig {
  readonly defaultSource: SourceConfig
  readonly sources: readonly SourceConfig[]
  readonly maxClients: number
}

/** The sources by name and their clusters: which exist, which hold clients, and when they let go of them. */
export class Registry {
  readonly defaultSource: Source
  readonly clients = new Clients()

  readonly #id = Math.random()
  readonly #events: Events
  readonly #maxClients: number
  readonly #sources = new Map<string, Source>()
  readonly #byId = new Map<string, Source>()
  readonly #bindings = new Map<string, string>()
  /** The sources of each cluster, also those that are not in use yet, or no longer. Only schemas share a cluster. */
  readonly #clusters = new Map<Cluster, Set<Source>>()
  /** Those that count toward `maxClients`. Those of a catalog must not pile up even if they share one client. */
  readonly #evictable = new Set<Cluster>()
  /** The schemas from the catalog, in the order in which they came. */
  readonly #schemas = new Set<Source>()
  /** For each name, how many callers wait to be given its source. */
  readonly #pins = new Map<string, number>()
  #uses = 0

  readonly #noteOpen = (cluster: Cluster): void => {
    if (cluster.origin !== 'default' && this.#isInUse(cluster)) this.#evictable.add(cluster)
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
    for (const server of this.defaultSource.cluster.servers) void server.connection
  }

  get sources(): Source[] {
    return [...this.#sources.values()]
  }

  get clusters(): Cluster[] {
    return [...this.#clusters.keys()].filter((cluster) => this.#isInUse(cluster))
  }

  /** From model to source. A binding outlives its source, so that the model never slips into another database. */
  get bindings(): ReadonlyMap<string, string> {
    return this.#bindings
  }

  get(name: string): Source | undefined {
    return this.#sources.get(name)
  }

  sourcesOn(cluster: Cluster): ReadonlySet<Source> {
    return this.#clusters.get(cluster) ?? new Set()
  }

  /** By the fingerprint under which sessions and tokens know it. */
  getById(id: string): Source | undefined {
    return this.#byId.get(id)
  }

  /** The caller must install the source, or close it. */
  create(config: SourceConfig, origin: Origin): Source {
    const context = { origin, clients: this.clients, events: this.#events, onOpen: this.#noteOpen }
    const cluster = this.#clusterToShare(config) ?? new Cluster(config, context)
    const source = new Source(config, cluster, origin, this.#id)
    this.#clusters.set(cluster, (this.#clusters.get(cluster) ?? new Set<Source>()).add(source))
    return source
  }

  /** For a source that has no name here and no work. Its cluster ends with the last source on it. */
  async close(source: Source): Promise<void> {
    const { cluster } = source
    this.#clusters.get(cluster)?.delete(source)
    if (this.sourcesOn(cluster).size > 0) return
    this.#clusters.delete(cluster)
    await cluster.close(true)
  }

  /** Keeps the source open until `release`. */
  hold(source: Source): Source {
    source.work.begin()
    source.cluster.activate()
    return source
  }

  release(source: Source): void {
    source.work.end()
    source.cluster.lastUse = ++this.#uses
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
    if (old) this.#delete(old)
    this.#events.emit('source', { source: source.name, change: old ? 'replaced' : 'added' })
    const retiring = old && this.#retire(old)
    for (const oldest of this.#schemas) {
      if (this.#schemas.size <= MAX_SCHEMAS) break
      this.forgetIfIdle(oldest)
    }
    this.#evict()
    await retiring
  }

  async remove(source: Source): Promise<void> {
    this.#delete(source)
    this.#events.emit('source', { source: source.name, change: 'removed' })
    await this.#retire(source)
  }

  /** Leaves clusters alone that have no client yet, and makes only as many clients as `maxClients` has room for. */
  async connect(): Promise<void> {
    const open = this.clusters.filter((cluster) => cluster.servers.some((server) => server.pool.hasClient))
    const fitting = this.#withinCap(open)
    await settleAll(open.map((cluster) => cluster.connect(fitting.has(cluster))))
  }

  /** Probes the clusters that are in use, and as many of the others as `maxClients` has room for. */
  async measure(): Promise<void> {
    const { clusters } = this
    const fitting = this.#withinCap(clusters.filter((cluster) => cluster.primary.pool.hasClient))
    await Promise.all(clusters.filter((it) => it.isActive || fitting.has(it)).map((cluster) => cluster.measure()))
  }

  /** Work that has begun gets a moment to be sent, since it would otherwise connect again afterwards. */
  async disconnect(): Promise<void> {
    for (const cluster of this.#clusters.keys()) cluster.rest()
    const busy = [...this.#clusters.values()].flatMap((sources) => [...sources].filter(({ work }) => work.count > 0))
    if (busy.length > 0) await within(PATIENCE_MS, Promise.all(busy.map(({ work }) => work.drained())), true)
    for (const cluster of this.#clusters.keys()) cluster.rest()
    await this.clients.disconnect()
  }

  /** Closes a cluster that has no work, as going over `maxClients` would. Its declared sources open it again. */
  async closeIfIdle(cluster: Cluster): Promise<void> {
    if (!this.#isIdle(cluster) || !this.#evictable.delete(cluster)) return
    const sources = [...this.sourcesOn(cluster)].filter((source) => this.isCurrent(source))
    const closing = sources.filter((source) => source.fromCatalog).map((source) => this.#drop(source))
    if (this.#clusters.has(cluster)) closing.push(cluster.close(false))
    for (const { name } of sources) this.#events.emit('source', { source: name, change: 'evicted' })
    await Promise.all(closing)
  }

  /** Drops a schema that has no work. The catalog gives it again when it is next needed. */
  forgetIfIdle(source: Source): void {
    if (!this.#schemas.has(source) || !this.#hasNoUser(source)) return
    void this.#drop(source)
    this.#events.emit('source', { source: source.name, change: 'evicted' })
  }

  isCurrent(source: Source): boolean {
    return this.#sources.get(source.name) === source
  }

  #clusterToShare(config: SourceConfig): Cluster | undefined {
    if (config.schema === undefined) return undefined
    if (config.primary === this.defaultSource.config.primary) return this.defaultSource.cluster
    return [...this.#clusters.keys()].find(
      ({ config: other }) => other.schema !== undefined && maySharePools(other, config),
    )
  }

  /** Those of the clusters, in order, whose missing clients can be made without going over the cap. */
  #withinCap(clusters: readonly Cluster[]): Set<Cluster> {
    let room = Math.max(this.#maxClients - this.clients.size, 0)
    const fitting = new Set<Cluster>()
    for (const cluster of clusters) {
      const missing = cluster.servers.filter((server) => !server.pool.hasClient).length
      if (missing > room) continue
      room -= missing
      fitting.add(cluster)
    }
    return fitting
  }

  #put(source: Source): void {
    const { cluster, config, fromCatalog } = source
    this.#sources.set(source.name, source)
    if (this.#byId.get(source.id)?.name !== DEFAULT_SOURCE) this.#byId.set(source.id, source)
    cluster.lastUse = ++this.#uses
    const isCounted = fromCatalog || cluster.servers.some(({ pool }) => pool.holdsOurClient)
    if (isCounted && cluster.origin !== 'default') this.#evictable.add(cluster)
    if (fromCatalog && config.schema !== undefined) this.#schemas.add(source)
    if (!config.models) return
    for (const [model, name] of this.#bindings) if (name === source.name) this.#bindings.delete(model)
    for (const model of config.models) this.#bindings.set(model, source.name)
  }

  #delete(source: Source): void {
    if (this.isCurrent(source)) this.#sources.delete(source.name)
    if (this.#byId.get(source.id) === source) this.#byId.delete(source.id)
    this.#schemas.delete(source)
    if (!this.#isInUse(source.cluster)) this.#evictable.delete(source.cluster)
  }

  #drop(source: Source): Promise<void> {
    this.#delete(source)
    return this.close(source)
  }

  async #retire(source: Source): Promise<void> {
    const { work, cluster } = source
    await untilDrained(work.drained(), cluster.servers, this.sourcesOn(cluster).size > 1)
    await this.close(source)
  }

  #isInUse(cluster: Cluster): boolean {
    for (const source of this.sourcesOn(cluster)) if (this.isCurrent(source)) return true
    return false
  }

  #isIdle(cluster: Cluster): boolean {
    for (const source of this.sourcesOn(cluster)) if (!this.#hasNoUser(source)) return false
    return true
  }

  #hasNoUser({ work, name }: Source): boolean {
    return work.count === 0 && !this.#pins.has(name)
  }

  #evict(): void {
    while (Math.max(this.clients.size, this.#evictable.size) > this.#maxClients) {
      let oldest: Cluster | undefined
      for (const cluster of this.#evictable)
        if (cluster.lastUse < (oldest?.lastUse ?? Infinity) && this.#isIdle(cluster)) oldest = cluster
      if (!oldest) return
      void this.closeIfIdle(oldest)
    }
  }
}
