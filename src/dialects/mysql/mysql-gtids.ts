import type { Reading, Row } from '../../core/freshness/position-reader.js'
import { fingerprint, intervalOf } from '../../core/freshness/position.js'

// In any other mode, some transactions have no GTID.
export const MYSQL_COLUMNS = `
  CAST(@@global.super_read_only AS CHAR) AS super_read_only,
  CAST(@@server_uuid AS CHAR) AS instance,
  CAST(@@log_bin AS CHAR) AS log_bin,
  CAST(IF(@@global.gtid_mode = 'ON', @@global.gtid_executed, NULL) AS CHAR) AS executed`

interface Interval {
  readonly uuid: string
  readonly tag: string
  readonly first: bigint
  readonly last: bigint
}

export function parseMysql(row: Row, basics: Reading): Reading {
  const own = row.instance?.toLowerCase() ?? ''
  const intervals = parseGtidSet(row.executed ?? '')
  const counts = new Map<string, bigint>()
  for (const { uuid, first, last } of intervals) counts.set(uuid, (counts.get(uuid) ?? 0n) + last - first + 1n)
  const position = new Map<string, bigint>()
  for (const { uuid, tag, first, last } of intervals) {
    const stream = fingerprint(`${uuid}/${tag}/1`)
    if (!position.has(stream)) position.set(stream, 0n)
    position.set(first === 1n ? stream : intervalOf(stream, first), last)
  }
  const hasOthers = intervals.some(({ uuid }) => uuid !== own)
  const isLogged = row.log_bin === '1'
  return {
    ...basics,
    isLogged,
    origins: { own, counts },
    term: hasOthers ? 1 : 0,
    // A writable replica that is still applying looks the same, to a user without special rights.
    hasLed: false,
    written: isLogged ? position : undefined,
    sent: isLogged ? position : undefined,
    replayed: basics.standby || hasOthers ? position : undefined,
  }
}

/** Such as `uuid:1-5:7,uuid:1-3:tag:1-2`, where a tag holds for the intervals after it. */
function parseGtidSet(text: string): Interval[] {
  return text.split(',').flatMap((set) => {
    const [uuid = '', ...parts] = set.trim().toLowerCase().split(':')
    let tag = ''
    return parts.flatMap((part) => {
      const [, first, last = first] = /^(\d+)(?:-(\d+))?$/.exec(part) ?? []
      if (first !== undefined) return { uuid, tag, first: BigInt(first), last: BigInt(last!) }
      tag = part
      return []
    })
  })
}
