import { intervalOf, startOf, type Position } from './position.js'

/**
 * Format 1 is `v1`, then `.<entry>` for each source. An entry is `<source>-<time>`, then `-<stream>-<offset>` for each
 * stream. Sources and streams are fingerprints, and the source `all` stands for every source. The time is in Unix
 * milliseconds, base 36. Offsets are hexadecimal. A stream with gaps comes twice more for each interval after a gap, with
 * the interval's first and last offsets.
 */
const VERSION = 'v1'
const ENTRY = /\.([0-9a-f]{10}|all)-([0-9a-z]{1,9})((?:-[0-9a-f]{10}-[0-9a-f]{1,16})*)/y
const STREAM = /-(\w+)-(\w+)/g

/** Half of the 4,096 bytes that browsers allow a cookie. */
const MAX_LENGTH = 2048
const ROOM_FOR_ALL_SOURCES = 16

export const ALL_SOURCES = 'all'

export interface TokenEntry {
  readonly source: string
  /** Wall-clock time of the write. It counts only where positions cannot decide. */
  readonly time: number
  readonly position: Position | undefined
}

/** One entry on all sources, without a position, stands for the older ones that do not fit. */
export function formatToken(entries: readonly TokenEntry[], maxLength = MAX_LENGTH): string {
  let token = VERSION
  let overflowTime: number | undefined
  for (const entry of entries.toSorted((a, b) => b.time - a.time)) {
    const text = formatEntry(entry)
    if (`${token}.`.includes(`${text}.`)) continue
    if (token.length + text.length <= maxLength - ROOM_FOR_ALL_SOURCES) token += text
    else overflowTime ??= entry.time
  }
  if (overflowTime === undefined) return token
  return token + formatEntry({ source: ALL_SOURCES, time: overflowTime, position: undefined })
}

/** Anything but a well-formed token has no entries. */
export function parseToken(token: unknown): TokenEntry[] {
  if (typeof token !== 'string' || token.length > MAX_LENGTH || !token.startsWith(VERSION)) return []
  const entries: TokenEntry[] = []
  // Most requests bring a token, so it is read in one pass.
  for (let at = VERSION.length; at < token.length; at = ENTRY.lastIndex) {
    ENTRY.lastIndex = at
    const match = ENTRY.exec(token)
    if (!match) return []
    entries.push({ source: match[1]!, time: parseInt(match[2]!, 36), position: parsePosition(match[3]!) })
  }
  return entries
}

function formatEntry({ source, time, position }: TokenEntry): string {
  const streams = [...(position ?? [])].map(([entry, last]) => {
    const [stream, first] = startOf(entry)
    return (stream === entry ? [last] : [first, last]).map((offset) => `-${stream}-${offset.toString(16)}`).join('')
  })
  return `.${source}-${Math.max(Math.ceil(time), 0).toString(36)}${streams.join('')}`
}

function parsePosition(streams: string): Position | undefined {
  if (streams === '') return undefined
  const position = new Map<string, bigint>()
  let first: bigint | undefined
  for (const [, stream = '', digits] of streams.matchAll(STREAM)) {
    const offset = BigInt(`0x${digits}`)
    if (first !== undefined) position.set(intervalOf(stream, first), offset)
    first = first === undefined && position.has(stream) ? offset : undefined
    if (!position.has(stream)) position.set(stream, offset)
  }
  return position
}
