import { cookies } from 'next/headers.js'
import { AsyncLocalStorage } from 'node:async_hooks'
import type { RoutingCore } from '../../core/api/routing-core.js'
import { checkRoute, type RouteKey } from '../../core/context/route.js'
import { NO_SCOPE, runIn, type Scope } from '../../core/context/scope.js'
import { Session } from '../../core/context/session.js'
import { sharedByBuilds } from '../../core/shared/version.js'
import { RoutingError } from '../../core/shared/errors.js'
import { TIMED_OUT, within } from '../../core/shared/time.js'
import { isForwardedHttps, type KeyFunction } from '../http/options.js'
import { TokenCookies } from '../http/token-cookies.js'
import { VisitorSession } from '../http/visitor-session.js'
import { cookiesOf, unobserved, type Store, type VisitorRequest } from './work-unit.js'

const KEY_TIMEOUT_MS = 10_000

/** Set while the key function runs, since its own queries cannot wait for a key. */
const findingKey = sharedByBuilds('finding-key', () => new AsyncLocalStorage<boolean>())

/** One request to Next's server: its session, and its key once something has needed that. */
export class RequestContext {
  readonly #request: Store
  readonly #cookie: string | undefined
  readonly #session: VisitorSession
  #key: { readonly circumstances: string; readonly answer: Promise<RouteKey | undefined> } | undefined

  constructor(core: RoutingCore, request: Store, cookie: string | undefined) {
    const received = cookie === undefined ? undefined : new TokenCookies(cookie, request.headers.get('cookie'))
    const secure = isForwardedHttps(request.headers.get('x-forwarded-proto'))
    // Next refuses this during a render, when the headers may be out.
    const deliver = async (): Promise<void> => {
      const store = await cookies()
      for (const { name, value, maxAge } of unobserved(() => received?.next(core, this.#session)) ?? [])
        store.set(name, value, { path: '/', maxAge, httpOnly: true, sameSite: 'lax', secure })
    }
    // The cookies have what an action or the proxy has set since the request came.
    const latest = cookiesOf(request).find(({ name }) => name === cookie)?.value
    const tokens = [...new Set([...(received?.tokens ?? []), latest ?? ''])]
    this.#request = request
    this.#cookie = cookie
    this.#session = unobserved(() => new VisitorSession(core, tokens, undefined, received && deliver))
    if (!received) this.#session.stopWaiting()
  }

  withSession(scope: Scope): Scope {
    const { session } = scope
    if (session?.isWithin(this.#session)) return scope
    return { ...scope, session: session ? new Session([], session, this.#session) : this.#session }
  }

  async withKey(scope: Scope, getKey: KeyFunction<[VisitorRequest]>): Promise<Scope> {
    if (findingKey.getStore()) return scope
    // An action may log the visitor in or out, or move them to another tenant.
    const { headers, phase } = this.#request
    const all = cookiesOf(this.#request).filter(({ name }) => name.split('.')[0] !== this.#cookie)
    const circumstances = JSON.stringify([phase === 'render', all.map(({ name, value }) => [name, value])])
    if (this.#key?.circumstances !== circumstances) {
      const cookies = { get: (wanted: string) => all.find(({ name }) => name === wanted) }
      this.#key = { circumstances, answer: this.#findKey(() => getKey({ headers, cookies })) }
    }
    return { ...scope, key: await this.#key.answer }
  }

  async #findKey(getKey: () => unknown): Promise<RouteKey | undefined> {
    const ask = async (): Promise<unknown> => await getKey()
    const answer = await within(
      KEY_TIMEOUT_MS,
      findingKey.run(true, () => runIn(NO_SCOPE, ask)),
    )
    if (answer !== TIMED_OUT) return checkRoute({ key: answer ?? undefined }).key
    throw new RoutingError(
      'MISSING_KEY',
      'The key function of nextSessions gave no answer. It may be waiting, through cache(), for a query that needs ' +
        "the key. Let that query name its source, as in $source('default').",
    )
  }
}
