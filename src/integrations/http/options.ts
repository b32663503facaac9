import type { RouteKey } from '../../core/context/route.js'
import { invalid, type Fields } from '../../core/shared/fields.js'

/** The characters that HTTP allows in the name of a header or a cookie. */
const NAME = /^[\w!#$%&'*+.^`|~-]+$/

const DEFAULT_NAMES = { cookie: 'rw-split', header: 'x-rw-split-token' }

export type KeyFunction<Args extends unknown[]> = (
  ...args: Args
) => RouteKey | null | undefined | PromiseLike<RouteKey | null | undefined>

export interface TokenOptions {
  /** The cookie that carries the token, or false for none. Default: `'rw-split'`. */
  readonly cookie?: string | false | undefined
  /** The request and response header that carries the token, or false for none. Default: `'x-rw-split-token'`. */
  readonly header?: string | false | undefined
}

export interface SessionHttpOptions<Args extends unknown[]> extends TokenOptions {
  /** The request's tenant or shard key. It needs `ambient: true`. Take it from an authenticated identity. */
  readonly key?: KeyFunction<Args> | undefined
}

export function readName(fields: Fields, key: keyof TokenOptions): string | undefined {
  const name = fields.get(key) ?? DEFAULT_NAMES[key]
  if (name === false) return undefined
  if (typeof name === 'string' && NAME.test(name)) return name
  throw invalid(key, `must be false or a valid ${key} name`)
}

export function isForwardedHttps(header: string | null | undefined): boolean {
  return header?.split(',')[0]?.trim() === 'https'
}
