import type { OutgoingHttpHeader, ServerResponse } from 'node:http'
import type { Header } from './request-session.js'

const SENDING = ['writeHead', 'flushHeaders', 'write', 'end'] as const

type Sending = (typeof SENDING)[number]
type Call = readonly [method: Sending, args: unknown[]]

/**
 * Node has no asynchronous hook before the headers go out. So at the first call that would send them we ask `extra`,
 * and if it has headers coming, we queue that call and the ones after it until they are there.
 */
export function addHeadersBeforeSending(response: ServerResponse, extra: () => Promise<Header[]> | undefined): void {
  const methods = response as unknown as Record<Sending, (...args: unknown[]) => unknown>
  const originals = Object.fromEntries(SENDING.map((name) => [name, methods[name]])) as typeof methods
  let asked = false
  let queue: Call[] | undefined

  const release = (headers: Header[]): void => {
    const calls = queue ?? []
    queue = undefined
    Reflect.deleteProperty(response, 'headersSent')
    if (calls[0]?.[0] === 'writeHead') moveHeaders(response, calls[0][1])
    for (const [name, value] of headers) response.appendHeader(name, value)
    for (const [name, args] of calls) originals[name].apply(response, args)
    if (calls.some(([name]) => name === 'write') && !response.writableNeedDrain) response.emit('drain')
  }

  for (const name of SENDING) {
    methods[name] = (...args) => {
      const headers = asked ? undefined : extra()
      asked = true
      if (headers) {
        queue = []
        // To the application the response has begun, and it must not start another.
        Object.defineProperty(response, 'headersSent', { value: true, configurable: true })
        headers.then(release).catch((error: Error) => response.destroy(error))
      }
      if (!queue) return originals[name].apply(response, args)
      queue.push([name, args])
      return name === 'write' ? false : response
    }
  }
}

/** Headers given to `writeHead` replace those that were set, which would drop our cookie. */
function moveHeaders(response: ServerResponse, args: unknown[]): void {
  const given = args.at(-1)
  if (typeof given !== 'object' || given === null) return
  args.pop()
  const pairs = (Array.isArray(given) ? toPairs(given) : Object.entries(given)) as [string, OutgoingHttpHeader][]
  for (const [name] of pairs) response.removeHeader(name)
  for (const [name, value] of pairs) response.appendHeader(name, value as string)
}

function toPairs(list: unknown[]): unknown[] {
  if (Array.isArray(list[0])) return list
  return list.flatMap((name, index) => (index % 2 === 0 ? [[name, list[index + 1]]] : []))
}
