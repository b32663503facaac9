// The hash places stored rows, so it must never change. docs/fleet.md describes it.
import { createHash } from 'node:crypto'
import { RoutingError } from '../../core/shared/errors.js'
import { invalid, isRecord } from '../../core/shared/fields.js'
import { printable, quote } from '../../core/shared/quote.js'

const BUCKETS = 1024
export const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i

export function bucketOf(key: unknown): number {
  if (typeof key !== 'string' && typeof key !== 'bigint' && !Number.isSafeInteger(key)) {
    throw new RoutingError(
      'INVALID_ROUTE',
      'A shard key must be a string, a bigint or a safe integer. Give a larger number as a bigint.',
    )
  }
  // A database takes a UUID in either case for the same value.
  const text = UUID.test(String(key)) ? String(key).toLowerCase() : String(key)
  return createHash('sha256').update(text).digest().readUInt16BE() % BUCKETS
}

/** Gives the source of each bucket. */
export function readBuckets(value: unknown): string[] {
  if (!isRecord(value)) throw invalid('buckets', 'must give each source a range, as in { a: [0, 511], b: [512, 1023] }')
  const owners = Array<string | undefined>(BUCKETS).fill(undefined)
  for (const [source, given] of Object.entries(value)) {
    const path = `buckets.${printable(source)}`
    const ranges: unknown[] = Array.isArray(given) && given.every(Array.isArray) ? given : [given]
    if (!ranges.every(isRange))
      throw invalid(
        path,
        `must be a range [first, last] of whole numbers from 0 to ${BUCKETS - 1}, or a list of ranges`,
      )
    for (const [first, last] of ranges) {
      const taken = owners.findIndex((owner, bucket) => owner !== undefined && bucket >= first && bucket <= last)
      if (taken >= 0) throw invalid(path, `has bucket ${taken}, which ${quote(owners[taken]!)} has already`)
      owners.fill(source, first, last + 1)
    }
  }
  const free = owners.indexOf(undefined)
  if (free >= 0) throw invalid('buckets', `gives bucket ${free} to no source. Cover 0 to ${BUCKETS - 1}`)
  return owners as string[]
}

function isRange(range: unknown): range is [number, number] {
  if (!Array.isArray(range) || range.length !== 2 || !range.every(Number.isInteger)) return false
  const [first, last] = range as [number, number]
  return first >= 0 && first <= last && last < BUCKETS
}
