import { EventEmitter } from 'node:events'
import { UnavailableError } from '../core/shared/errors.js'
import type { Directory } from '../core/sources/directory.js'
import { Work } from '../core/sources/work.js'
import { notOfPrisma, RoutedConnection, type Shared } from './routed-connection.js'

/** Prisma sets up each connection that is new to it, so they are kept for the next statement. */
const MAX_IDLE = 256

/** What Prisma takes for a `pg.Pool`. Nobody waits here: the pools of the servers do the queueing. */
export class RoutedPool extends EventEmitter {
  readonly waitingCount = 0

  readonly #shared: Shared
  readonly #directory: Directory
  readonly #idle: RoutedConnection[] = []
  readonly #inUse = new Work()
  #ended: Promise<void> | undefined

  readonly #takeBack = (connection: RoutedConnection, isReusable: boolean): void => {
    if (isReusable && this.#idle.length < MAX_IDLE) this.#idle.push(connection)
    // Prisma checks the liveness of a connection unless it has seen it in use.
    this.emit('release', undefined, connection)
    this.#inUse.end()
  }

  constructor(shared: Shared, directory: Directory) {
    super()
    this.#shared = shared
    this.#directory = directory
  }

  get idleCount(): number {
    return this.#idle.length
  }

  get totalCount(): number {
    return this.#idle.length + this.#inUse.count
  }

  connect(): Promise<RoutedConnection> {
    if (this.#ended) return Promise.reject(new UnavailableError('NO_PRIMARY', 'split.pool.end() has been called.'))
    const connection = this.#idle.pop() ?? new RoutedConnection(this.#shared, this.#takeBack)
    this.#inUse.begin()
    return Promise.resolve(connection.take())
  }

  query(): Promise<never> {
    return Promise.reject(notOfPrisma())
  }

  /** A `pg.Pool` that has ended leaves its queue waiting for ever, so the work in flight finishes first. */
  end(): Promise<void> {
    return (this.#ended ??= this.#inUse.drained().then(() => this.#directory.disconnect()))
  }
}
