import { setTimeout } from 'node:timers/promises'

export async function times<T>(count: number, action: () => PromiseLike<T>): Promise<T[]> {
  const results: T[] = []
  while (results.length < count) results.push(await action())
  return results
}

/** Repeats the action until its result is the wanted one, and gives that result. */
export async function until<T>(action: () => T | PromiseLike<T>, isWanted: (result: T) => boolean): Promise<T> {
  const deadline = Date.now() + 30_000
  for (;;) {
    const result = await action()
    if (isWanted(result)) return result
    if (Date.now() > deadline) throw new Error(`Gave up waiting. The last result was ${JSON.stringify(result)}.`)
    await setTimeout(20)
  }
}
