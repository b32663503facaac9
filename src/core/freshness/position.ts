import { createHash } from 'node:crypto'

/**
 * How far a server has come in each stream of changes. A stream is one timeline of one PostgreSQL cluster, one MariaDB
 * server's writes in one GTID domain, or one MySQL server's transactions. So offsets from different histories are never
 * compared. A MySQL stream can have gaps. Each interval after a gap is an entry of its own, named by `intervalOf`.
 */
export type Position = ReadonlyMap<string, bigint>

export function intervalOf(stream: string, first: bigint): string {
  return `${stream}:${first}`
}

/** The stream of an entry, and the first offset that the entry stands for. */
export function startOf(entry: string): readonly [stream: string, first: bigint] {
  const [stream = '', first = '0'] = entry.split(':')
  return [stream, BigInt(first)]
}

export function covers(reached: Position, wanted: Position): boolean {
  for (const [entry, offset] of wanted) {
    if ((reached.get(entry) ?? -1n) < offset && !(entry.includes(':') && encloses(reached, entry, offset))) return false
  }
  return true
}

function encloses(reached: Position, interval: string, last: bigint): boolean {
  const [stream, first] = startOf(interval)
  return [...reached].some(
    ([entry, offset]) => offset >= last && entry.startsWith(stream) && startOf(entry)[1] <= first,
  )
}

/** Whether the two positions are in one history, so that their offsets can be compared. */
export function isComparable(reached: Position, wanted: Position): boolean {
  for (const entry of wanted.keys()) if (!reached.has(entry) && !entry.includes(':')) return false
  return true
}

const MAX_KNOWN_NAMES = 1000

/** Every probe names the same few streams again. */
const fingerprints = new Map<string, string>()

/** Stands for a stream or a source in tokens, which browsers can read. */
export function fingerprint(name: string): string {
  let known = fingerprints.get(name)
  if (known === undefined) {
    if (fingerprints.size >= MAX_KNOWN_NAMES) fingerprints.clear()
    fingerprints.set(name, (known = createHash('sha256').update(name).digest('hex').slice(0, 10)))
  }
  return known
}
