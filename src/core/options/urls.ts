// No URL parser is used: drivers accept more than the standard does, and `createClient` may have schemes of its own.
import { invalid } from '../shared/fields.js'

/** Room for a signed token and a certificate. */
const MAX_URL_LENGTH = 16_384
const MAX_LIST_LENGTH = 1_000_000

const SCHEME = /^[a-z][a-z0-9+.-]*:/i
const HOST_AND_PORT = /^[\w.-]+:\d+(?:[/?,]|$)/

/** Commas and line breaks, and also spaces or a semicolon where another URL follows. */
const SEPARATOR = /[,\r\n]|[\s;](?=[a-z][a-z0-9+.-]*:\/\/)/i

const SECOND_URL = /[,;|\s][a-z][a-z0-9+.-]*:\/\//i

const DATABASE_SCHEME = /(?:postgres(?:ql)?|mysql|mariadb|sqlserver|mongodb(?:\+srv)?):\/\//i

/** What follows the host, up to the query. SQL Server's URLs have semicolons and no path. */
const PATH = /^[^/]*:\/\/[^/?;]*\/([^?]*)/

/** Another address, a comment, or the end of a quoted list, all of which a driver takes for the database's name. */
const NOT_IN_A_NAME = /:\/\/|^[^\s;|,]*[\s;|,][^:/@]*[:/@]|\s#|["'\]]$/

const WHOLE_URL =
  'must be a URL such as postgresql://host/db: a whole one for each server, without quotes, and with %2C for a comma in it'

export function splitUrls(list: string, path: string): string[] {
  if (list.length > MAX_LIST_LENGTH) throw invalid(path, `is longer than ${MAX_LIST_LENGTH} characters`)
  return list
    .split(SEPARATOR)
    .map((url) => url.trim().replace(/;$/, '').trimEnd())
    .filter((url) => url !== '')
}

export function readUrl(text: string, path: string): string {
  const url = text.trim()
  if (url.length > MAX_URL_LENGTH) throw invalid(path, `is longer than ${MAX_URL_LENGTH} characters`)
  if (!SCHEME.test(url) || HOST_AND_PORT.test(url)) throw invalid(path, WHOLE_URL)
  if (SECOND_URL.test(url) || isRunTogether(url))
    throw invalid(path, 'holds several URLs. Give one here, or give replicas one string with commas between the URLs')
  const [, database = ''] = PATH.exec(url) ?? []
  if (NOT_IN_A_NAME.test(database)) throw invalid(path, WHOLE_URL)
  return url
}

/** Only a parameter's value may be a URL, and not that of a database within that of another. */
function isRunTogether(url: string): boolean {
  const start = url.indexOf('://') + '://'.length
  const [scheme, rest] = [url.slice(0, start), url.slice(start)]
  const hasStrayUrl = rest.replace(/[?&;][^=&;?]*=[a-z][a-z0-9+.-]*:\/\//gi, '').includes('://')
  return (
    hasStrayUrl ||
    (DATABASE_SCHEME.test(scheme) ? DATABASE_SCHEME.test(rest) : url.includes('://') && rest.includes(scheme))
  )
}

/** A comma inside one URL cuts it in pieces, of which the first often works and leads to another database. */
export function checkList(entries: readonly unknown[], path: string): void {
  const urls = [...entries.entries()].filter((entry): entry is [number, string] => isFilled(entry[1]))
  const refuseOdd = (has: (url: string) => boolean, problem: string): void => {
    const odd = urls.some(([, url]) => has(url)) && urls.find(([, url]) => !has(url))
    if (odd) throw invalid(`${path}[${odd[0]}]`, problem)
  }
  refuseOdd((url) => url.includes('://'), WHOLE_URL)
  refuseOdd(
    (url) => /:\/\/[^/?]*\/[^?\s]|[?&;]d(?:atabase|b|bname)=/i.test(url),
    'names no database, as the other entries do. Give a whole URL for each server',
  )
}

function isFilled(entry: unknown): boolean {
  return typeof entry === 'string' && entry.trim() !== ''
}
