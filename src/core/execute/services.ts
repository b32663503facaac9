import type { Events } from '../shared/events.js'
import type { Catalog } from '../sources/catalog.js'
import type { Registry } from '../sources/registry.js'
import type { ReadYourWrites } from './read-your-writes.js'

/** What all the work of one client shares. */
export interface Services {
  readonly registry: Registry
  readonly catalog: Catalog | undefined
  readonly readYourWrites: ReadYourWrites
  readonly events: Events
  readonly slowMs: number
}
