import { performance } from 'node:perf_hooks'
import timers from 'node:timers'
import { detached } from './async-context.js'

// Taken once, since a user's fake timers replace the members of these modules, and would stop the probes.
const { clearTimeout, setImmediate, setTimeout } = timers
const readClock = performance.now.bind(performance)

export type Timer = NodeJS.Timeout

/** The longest delay that a timer takes, and the longest timeout of PostgreSQL's. */
export const MAX_DELAY_MS = 2 ** 31 - 1

/**
 * A process can stand still, in a serverless freeze or a long pause, and that time says nothing of any server. So long
 * waits are made of timers of this length, and a timer that is late by as much again shows a stall.
 */
export const PULSE_MS = 250

export const TIMED_OUT = Symbol('timed out')

/** Monotonic milliseconds, comparable only inside this process. */
export function now(): number {
  return readClock()
}

/** A timer that does not keep the process alive, and belongs to no scope. Node 24 would warn of a negative delay. */
export function later(ms: number, callback: () => void): Timer {
  return detached(() => setTimeout(callback, Math.max(ms, 1)).unref())
}

/** It keeps the process alive meanwhile. */
export function pause(ms: number): Promise<void> {
  return new Promise((resolve) => later(ms, resolve).ref())
}

export function cancel(timer: Timer | undefined): void {
  clearTimeout(timer)
}

/** After a blocked event loop, timers run before I/O. An answer that is already waiting should still count. */
export function afterIo(callback: () => void): void {
  setImmediate(callback)
}

/** A stall of the process counts as one pulse. `isAwaited` keeps the process alive, for work that does not do so itself. */
export function within<T>(ms: number, work: Promise<T>, isAwaited = false): Promise<T | typeof TIMED_OUT> {
  return new Promise((resolve, reject) => {
    let timer: Timer
    const wait = (left: number): void => {
      const next = (): void => (left > PULSE_MS ? wait(left - PULSE_MS) : afterIo(() => resolve(TIMED_OUT)))
      timer = later(Math.min(left, PULSE_MS), next)
      if (isAwaited) timer.ref()
    }
    wait(ms)
    void work.then(resolve, reject).finally(() => cancel(timer))
  })
}
