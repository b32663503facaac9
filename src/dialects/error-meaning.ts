import type { Diagnosis } from '../core/sources/connection.js'

/** It says what is safe to do with the operation. Whether a server is down is for a probe to say, on any error. */
export type ErrorMeaning = Omit<Diagnosis, 'code' | 'serverCode' | 'isClientError'>

export function errorTable(...rows: [ErrorMeaning, string[]][]): ReadonlyMap<string, ErrorMeaning> {
  return new Map(rows.flatMap(([meaning, codes]) => codes.map((code) => [code, meaning] as const)))
}

const NOT_SENT = 'RW_SPLIT_NOT_SENT'

/** What a driver's callers get when its pool is aborted. */
export function abortError(wasSent: boolean): Error {
  const message = `The connection was ended ${wasSent ? 'during this statement' : 'before this was sent'}, since its server is out of use.`
  return Object.assign(new Error(message), { code: wasSent ? 'ECONNABORTED' : NOT_SENT })
}

/** The operating system's codes, which every driver passes on. */
export const NETWORK_ERRORS = errorTable(
  [{ fault: 'unreachable' }, ['ECONNREFUSED', 'ENOTFOUND', 'EAI_AGAIN', 'ENOENT', NOT_SENT]],
  [{ fault: 'disconnected' }, ['ECONNRESET', 'ECONNABORTED', 'EPIPE', 'ETIMEDOUT', 'EHOSTUNREACH', 'ENETUNREACH']],
)
