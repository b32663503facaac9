import type { Reading, Row } from '../core/freshness/position-reader.js'

/** Reads the values of these settings, with tabs between them. Nearly every answer has those of the one before. */
export function settingsReader(
  names: readonly string[],
  normalize: (text: string) => string,
): (text: Row[string]) => Reading['settings'] {
  let last: { readonly text: string; readonly settings: Reading['settings'] } | undefined
  return (text) => {
    if (typeof text !== 'string') return undefined
    if (text === last?.text) return last.settings
    const values = normalize(text).split('\t')
    last = { text, settings: new Map(names.map((name, index) => [name, values[index] ?? ''])) }
    return last.settings
  }
}
