import { now } from '../core/shared/time.js'

const KEEP_MS = 10_000

/** Keeps what a database has said of itself for a while, so that not every read asks again. */
export class Recent<Owner extends object, Answer> {
  readonly #answers = new WeakMap<Owner, Map<string, { readonly answer: Answer; readonly until: number }>>()

  peek(owner: Owner, topic: string): Answer | undefined {
    const known = this.#answers.get(owner)?.get(topic)
    return known && now() < known.until ? known.answer : undefined
  }

  /** An answer that is undefined is not kept. */
  async get(owner: Owner, topic: string, ask: () => Promise<Answer>): Promise<Answer> {
    const known = this.peek(owner, topic)
    if (known !== undefined) return known
    const until = now() + KEEP_MS
    const answer = await ask()
    if (!this.#answers.has(owner)) this.#answers.set(owner, new Map())
    if (answer !== undefined) this.#answers.get(owner)!.set(topic, { answer, until })
    return answer
  }
}
