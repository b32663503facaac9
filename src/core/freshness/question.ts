// When a server is asked how far it is. Nothing here repeats by itself: each question is caused by a read.

/** A server whose question has failed is left alone for this long, unless a probe finds it well. */
const REST_MS = 1000
const MAX_PACE_MS = 250

/** The last question that a server was sent. */
export interface Question {
  readonly state: 'open' | 'answered' | 'failed'
  /** For one that has failed, this is when it failed. */
  readonly askedAt: number
  /** While it is open, nobody waits for it past this time. */
  readonly overdueAt: number
}

export function answered(askedAt: number): Question {
  return { state: 'answered', askedAt, overdueAt: Infinity }
}

/** Whether it has just failed, or is overdue. */
export function isStuck({ state, askedAt, overdueAt }: Question, at: number): boolean {
  return state === 'failed' ? at < askedAt + REST_MS : at >= overdueAt
}

/** When the server should be asked again. One whose answer is overdue is due as well, and then gets a probe. */
export function dueAtOf({ state, askedAt, overdueAt }: Question, gapMs: number): number {
  if (state === 'open') return overdueAt
  return gapMs === Infinity ? gapMs : askedAt + (state === 'failed' ? Math.max(gapMs, REST_MS) : gapMs)
}

/** The gap between questions to a replica. The longer it has been behind, the less likely it is to catch up at once. */
export function paceOf(lateMs: number): number {
  return Math.min(Math.max(lateMs / 8, 1), MAX_PACE_MS)
}
