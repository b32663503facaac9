import { fork } from 'node:child_process'
import { once } from 'node:events'

/** Gives `body` a way to start modules of ../workers in processes of their own, and ends them afterwards. */
export async function withWorkers(body) {
  const workers = []
  try {
    return await body((module) => {
      const worker = new Worker(module)
      workers.push(worker)
      return worker
    })
  } finally {
    await Promise.all(workers.map((worker) => worker.stop()))
  }
}

export function callOnce(module, name, argument) {
  return withWorkers((start) => start(module).call(name, argument))
}

class Worker {
  #child
  #exited
  #pending

  constructor(module) {
    const options = { execArgv: ['--expose-gc'], serialization: 'advanced' }
    this.#child = fork(new URL('./worker-main.mjs', import.meta.url), [module], options)
    this.#child.on('message', (result) => this.#pending.resolve(result))
    this.#exited = once(this.#child, 'exit').then(([code, signal]) => {
      this.#pending?.reject(new Error(`The worker ${module} ended with ${signal ?? `code ${code}`}.`))
    })
  }

  /** Calls an export of the module. One call at a time. */
  call(name, argument) {
    return new Promise((resolve, reject) => {
      this.#pending = { resolve, reject }
      this.#child.send({ name, argument }, (error) => error && reject(error))
    })
  }

  async stop() {
    this.#child.kill()
    await this.#exited
  }
}
