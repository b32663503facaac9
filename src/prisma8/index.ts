export { readWriteSplit } from './read-write-split.js'

export type { ReadWriteSplitOptions, Routed, Split } from './types.js'
