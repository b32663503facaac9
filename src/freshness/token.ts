import type { Position } from './position.js'

/**
 * Format 1 is `v1`, then `.<entry>` for each source. An entry is `<source>-<time>`, then `-<stream>-<offset>` for each
 * stream. Sources and streams are fingerprints, and the source `all` stands for every source. The time is in Unix
 * milliseconds, base 36. Offsets are hexadecimal.
 */
const VERSION = 'v1'
const ENTRY = /^(?:[0-9a-f]{10}|all)-[0-9a-z]{1,9}(?:-[0-9a-f]{10}-[0-9a-f]{1,16})*$/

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

export function formatToken(entries: readonly TokenEntry[]): string {
  let token = VERSION
  let overflowTime: number | undefined
  for (const entry of entries.toSorted((a, b) => b.time - a.time)) {
    const text = formatEntry(entry)
    if (`${token}.`.includes(`${text}.`)) continue
    if (token.length + text.length <= MAX_LENGTH - ROOM_FOR_ALL_SOURCES) token += text
    else overflowTime ??= entry.time
  }
  if (overflowTime === undefined) return token
  return token + formatEntry({ source: ALL_SOURCES, time: overflowTime, position: undefined })
}

/** Anything but a well-formed token has no entries. */
export function parseToken(token: unknown): TokenEntry[] {
  if (typeof token !== 'string' || token.length > MAX_LENGTH) return []
  const [version, ...entries] = token.split('.')
  return version === VERSION && entries.every((entry) => ENTRY.test(entry)) ? entries.map(parseEntry) : []
}

function formatEntry({ source, time, position }: TokenEntry): string {
  const streams = [...(position ?? [])].map(([stream, offset]) => `-${stream}-${offset.toString(16)}`)
  return `.${source}-${Math.ceil(time).toString(36)}${streams.join('')}`
}

function parseEntry(text: string): TokenEntry {
  const [source = '', time = '', ...rest] = text.split('-')
  const position = new Map<string, bigint>()
  for (let index = 0; index < rest.length; index += 2) position.set(rest[index] ?? '', BigInt(`0x${rest[index + 1]}`))
  return { source, time: parseInt(time, 36), position: position.size > 0 ? position : undefined }
}
