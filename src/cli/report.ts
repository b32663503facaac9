/** All that steers a terminal, other than line feeds and tabs. */
const CONTROL = /(?![\n\t])[\p{Cc}\p{Bidi_Control}]/gu

/** What a command has found, in both of its forms. */
export interface Report {
  readonly json: { readonly ok: boolean; readonly [field: string]: unknown }
  readonly lines: readonly string[]
}

export function table(header: readonly string[], rows: readonly (readonly string[])[]): string[] {
  if (rows.length === 0) return []
  const all = [header, ...rows].map((row) => row.map(oneLine))
  const widths = header.map((_, column) => all.reduce((most, row) => Math.max(most, row[column]?.length ?? 0), 0))
  return all.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column]!))
      .join('  ')
      .trimEnd(),
  )
}

export function render({ json, lines }: Report, asJson: boolean): string {
  if (!asJson) return `${lines.map(oneLine).join('\n')}\n`
  const text = JSON.stringify(json, (_, value: unknown) => (typeof value === 'string' ? withoutUrl(value) : value), 2)
  return `${text.replace(CONTROL, (it) => `\\u${it.charCodeAt(0).toString(16).padStart(4, '0')}`)}\n`
}

/** A tenant's name comes from outside. It may be a URL by mistake, and must not move a terminal's cursor. */
export function oneLine(text: string): string {
  return withoutUrl(text)
    .replace(CONTROL, '?')
    .replace(/[\n\t]/g, '?')
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`
}

/** For text that is not ours. `url` is one that the text's writer has been given. */
export function safeText(text: string, url?: string): string {
  const password = /^[^/]*\/\/[^:/@]*:(.+)@/.exec(url ?? '')?.[1]
  let hidden = hidePasswords(text)
  for (const secret of password ? [password, decoded(password)] : []) hidden = hidden.replaceAll(secret, '***')
  return hidden.replaceAll('\r\n', '\n').replace(CONTROL, '?')
}

function withoutUrl(text: string): string {
  return /^\s*[\w+.:-]+\/\//.test(text) ? '(a URL)' : hidePasswords(text)
}

function hidePasswords(text: string): string {
  const hideInUrl = (word: string): string => {
    const [colon, at] = [word.indexOf(':', word.indexOf('://') + 1), word.lastIndexOf('@')]
    return word.includes('://') && colon >= 0 && colon < at ? `${word.slice(0, colon)}:***${word.slice(at)}` : word
  }
  return text.replace(/\S+/g, hideInUrl).replace(/(password["']?\s*[=:]\s*)[^\s&;]+/gi, '$1***')
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text)
  } catch {
    return text
  }
}
