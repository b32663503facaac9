import { createHash } from 'node:crypto'

/** Numbers in [0, 1) that depend only on `seed`, so that every contender meets the same load. */
export function seededRandom(seed) {
  let drawn = 0
  return () => createHash('sha256').update(`${seed}:${drawn++}`).digest().readUInt32BE() / 2 ** 32
}

export function shuffled(items, random) {
  const keyed = items.map((item) => ({ item, key: random() }))
  return keyed.sort((a, b) => a.key - b.key).map(({ item }) => item)
}
