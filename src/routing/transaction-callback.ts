import { AsyncLocalStorage } from 'node:async_hooks'

// Apart from the scope's storage, so that it can be switched off: on Node 20 an enabled one slows every promise.
const storage = new AsyncLocalStorage<{ running: boolean }>()
let running = 0

export function isDuringTransaction(): boolean {
  return running > 0 && storage.getStore()?.running === true
}

export async function runTransactionCallback<T>(callback: () => PromiseLike<T>): Promise<T> {
  const state = { running: true }
  running++
  try {
    // Awaited inside, because a Prisma promise starts only then.
    return await storage.run(state, async () => await callback())
  } finally {
    state.running = false
    if (--running === 0) storage.disable()
  }
}
