import { hasAllOf, isLevelWith, methodOf, type Method } from './compare.js'
import { mismatchOf, type Declaration } from './mismatch.js'
import { isSameServer, type Reading } from './position-reader.js'
import { covers, isComparable } from './position.js'
import { answered, type Question } from './question.js'
import { isRecent, type Claim, type Requirement } from './requirement.js'
import { Samples, type Place, type Sample } from './samples.js'

/** The limit on lag where the user has set none. */
const DEFAULT_MAX_LAG_MS = 10_000

export interface GateSettings extends Declaration {
  readonly maxLagMs: number | undefined
  /** The source is read-only, so the server that was given as its primary may be a standby. */
  readonly readOnly: boolean
}

/** What one server has answered, and where that puts it among the primary's samples. */
export interface Progress {
  /** Undefined if it has never answered, or has failed since. */
  readonly reading: Reading | undefined
  /** When the question that gave this reading was sent. The server was at least that far from then on. */
  readonly readAt: number
  readonly heardAt: number
  /** Its place by the primary's commits, and its place by what the primary could have sent. */
  readonly commits: Place
  readonly level: Place
  /** A lower bound on the time that it took to get the last change that we saw arrive. */
  readonly delayMs: number
  /** When the last question was sent whose answer did not show it beyond `maxLagMs`. */
  readonly levelAt: number
}

/** A replica's lag is at least `lagMs`, which counts from when we saw it behind, and at most `boundMs`. */
export interface Lag {
  readonly lagMs: number
  readonly boundMs: number
}

const NOWHERE: Place = { has: undefined, lacks: undefined }
const NO_QUESTION = answered(-Infinity)
const UNKNOWN: Progress = {
  reading: undefined,
  readAt: -Infinity,
  heardAt: -Infinity,
  commits: NOWHERE,
  level: NOWHERE,
  delayMs: 0,
  levelAt: -Infinity,
}

/**
 * Answers the one question behind every level of consistency: does this replica have all that the primary had
 * acknowledged by a given time? It is told what the servers answer, and does no I/O.
 */
export class Gate {
  readonly settings: GateSettings
  readonly samples = new Samples()
  /** The primary's last answer, whether or not that gave a sample. It outlasts a failure. */
  primary: { readonly reading: Reading; readonly readAt: number } | undefined

  readonly #progress = new Map<string, Progress>()
  readonly #questions = new Map<string, Question>()

  constructor(settings: GateSettings) {
    this.settings = settings
  }

  get maxLagMs(): number {
    return this.settings.maxLagMs ?? DEFAULT_MAX_LAG_MS
  }

  /** False if the primary's last answer shows that the next would give no sample either. */
  get givesSamples(): boolean {
    const reading = this.primary?.reading
    if (!reading) return true
    if (reading.standby && !this.settings.readOnly) return false
    return reading.heartbeat ? !reading.heartbeat.problem : (reading.written ?? reading.snapshot) !== undefined
  }

  progressOf(server: string): Progress {
    return this.#progress.get(server) ?? UNKNOWN
  }

  questionTo(server: string): Question {
    return this.#questions.get(server) ?? NO_QUESTION
  }

  noteQuestion(server: string, question: Question): void {
    this.#questions.set(server, question)
  }

  noteAnswer(server: string, isPrimary: boolean, answer: Reading, askedAt: number, at: number): void {
    // An earlier question that is still open may be on a connection that has been lost.
    if (askedAt >= this.questionTo(server).askedAt) this.noteQuestion(server, answered(askedAt))
    const reading = this.#comparable(answer)
    if (isPrimary) this.#sample(reading, askedAt, at)

    const before = this.progressOf(server)
    if (askedAt <= before.readAt) return
    const { commits, level } = reading === before.reading ? before : this.#place(reading)
    const hasMoved = before.commits.lacks !== undefined && commits.lacks !== before.commits.lacks
    const delayMs = hasMoved ? behindMs(before, before.commits) : before.delayMs
    const progress = { reading, readAt: askedAt, heardAt: at, commits, level, delayMs, levelAt: askedAt }
    if (before.reading && this.isLagging(progress)) progress.levelAt = before.levelAt
    this.#progress.set(server, progress)
  }

  /** After a connection to the server has broken, it may have restarted behind where it was. */
  forget(server: string, at: number): void {
    this.#progress.set(server, { ...UNKNOWN, readAt: at })
  }

  remove(server: string): void {
    this.#progress.delete(server)
    this.#questions.delete(server)
  }

  /** For the member of a balanced URL that has just given this answer. Nothing if it holds another database. */
  progressOfMember(answer: Reading, at: number): Progress | undefined {
    if (this.primary && mismatchOf(answer, this.primary.reading, this.settings)) return undefined
    const reading = this.#comparable(answer)
    return { reading, readAt: at, heardAt: at, ...this.#place(reading), delayMs: 0, levelAt: at }
  }

  methodOf({ reading }: Progress): Method | undefined {
    return reading && this.primary && methodOf(reading, this.primary.reading)
  }

  /**
   * Whether it is certain that nothing can be asked, and not just unknown at the moment. A server that has stopped
   * following, such as a promoted one behind a balanced URL, counts as lacking the primary's writes.
   */
  cannotCompare(progress: Progress): boolean {
    const { reading } = progress
    const primary = this.primary?.reading
    if (reading?.isLogged === undefined || primary?.isLogged === undefined || this.methodOf(progress)) return false
    return mismatchOf(reading, primary, this.settings) !== 'not-following'
  }

  /** `isSuperseded` if a claim is of a later leader than our primary, whose samples then say nothing of the claims. */
  hasWrites(progress: Progress, { writtenAt, claims }: Requirement, isSuperseded: boolean, at: number): boolean {
    const caughtUpTo = progress.commits.has?.askedAt ?? -Infinity
    if (writtenAt > -Infinity && caughtUpTo <= writtenAt) return false
    const { replayed } = progress.reading ?? {}
    const isShown = ({ position }: Claim): boolean => Boolean(position && replayed && covers(replayed, position))
    return claims.every((claim) => isShown(claim) || (!isSuperseded && this.#follows(claim, caughtUpTo, at)))
  }

  /** False if the primary's address leads to a standby that is not known to have these writes. */
  primaryHasWrites(primary: string, { writtenAt, claims }: Requirement): boolean {
    const { reading, commits } = this.progressOf(primary)
    const writer = this.samples.last?.reading
    const replayed = reading?.standby && reading.replayed
    if (!replayed || this.settings.readOnly || isSameServer(reading, writer)) return true
    const hasAllBy = (time: number): boolean => time === -Infinity || !writer || (commits.has?.askedAt ?? time) > time
    return (
      hasAllBy(writtenAt) &&
      claims.every((it) => (it.position ? covers(replayed, it.position) : hasAllBy(it.receivedAt)))
    )
  }

  /**
   * Whether it is within `maxLagMs` at `time`. A limit that the user has set needs proof. The default one holds until
   * the replica is seen to lack an older sample, so that reads which accept old rows need not wait for the primary.
   */
  isWithinLag(progress: Progress, time: number): boolean {
    const { maxLagMs, freshness } = this.settings
    const { has, lacks } = progress.level
    if (freshness === 'window' || this.cannotCompare(progress)) return true
    if (maxLagMs === undefined) return (lacks?.heardAt ?? Infinity) >= time - DEFAULT_MAX_LAG_MS
    return (has?.askedAt ?? -Infinity) >= time - maxLagMs
  }

  /** Whether it has been seen beyond `maxLagMs`. A replica gains no lag while its primary gives no answers. */
  isLagging(progress: Progress): boolean {
    const seenAt = Math.min(progress.readAt, this.primary?.readAt ?? -Infinity)
    const lagMs = seenAt - (progress.level.lacks?.heardAt ?? Infinity)
    return lagMs > this.maxLagMs && !this.cannotCompare(progress)
  }

  lagOf(progress: Progress): Lag | undefined {
    const { reading, heardAt, level } = progress
    if (!reading || !this.samples.last || !this.methodOf(progress)) return undefined
    const boundMs = Math.min(heardAt - (level.has?.askedAt ?? -Infinity), reading.replayAgeMs ?? Infinity)
    return { lagMs: behindMs(progress, level), boundMs: level.lacks ? boundMs : 0 }
  }

  /** Whether a replica that has the samples up to a time must have the claim's write too. */
  #follows(claim: Claim, caughtUpTo: number, at: number): boolean {
    const { position, receivedAt } = claim
    const { heritage, last } = this.samples
    // A standby's samples say nothing of writes that others have made.
    if (!last || last.reading.standby) return false
    if (position && heritage && caughtUpTo >= heritage.askedAt && covers(heritage.position, position)) return true
    // Whatever history the write was made in, it ended before its token came.
    if (caughtUpTo > receivedAt) return true
    // The token's own time counts only once the primary has denied its position.
    const written = this.samples.after(receivedAt)?.reading.written
    const isDenied = position && written && isComparable(written, position) && !covers(written, position)
    return isDenied === true && !isRecent(claim, at)
  }

  /** A standby in the primary's place may lack acknowledged writes, so it counts only where we make none. */
  #sample(answer: Reading, askedAt: number, at: number): void {
    const { standby, replayed } = answer
    const reading = standby ? { ...answer, written: replayed, sent: replayed } : answer
    if (askedAt > (this.primary?.readAt ?? -Infinity)) this.primary = { reading, readAt: askedAt }
    if ((standby && !this.settings.readOnly) || !(reading.written ?? reading.snapshot)) return

    const sample = this.samples.add(reading, askedAt, at)
    if (!sample) return
    for (const [server, progress] of this.#progress) {
      const { reading: own, commits, level } = progress
      if (!own) continue
      this.#progress.set(server, {
        ...progress,
        commits: extended(commits, sample, hasAllOf(own, reading)),
        level: extended(level, sample, isLevelWith(own, reading)),
      })
    }
  }

  #place(reading: Reading): Pick<Progress, 'commits' | 'level'> {
    const commits = this.samples.placeOf((primary) => hasAllOf(reading, primary))
    const level = commits.lacks ? this.samples.placeOf((primary) => isLevelWith(reading, primary)) : commits
    return { commits, level }
  }

  /** With the heartbeat, the table stands for all else that a server says of its position. */
  #comparable(answer: Reading): Reading {
    if (this.settings.freshness !== 'heartbeat') return answer
    const { written, shown: replayed } = answer.heartbeat ?? {}
    const unused = { snapshot: undefined, waitingAt: undefined, inherited: undefined, replayAgeMs: undefined }
    return { ...answer, ...unused, written, sent: written, replayed }
  }
}

/** For how long the server had lacked a sample when it was last asked. */
export function behindMs({ readAt }: Progress, { lacks }: Place): number {
  return Math.max(readAt - (lacks?.heardAt ?? Infinity), 0)
}

function extended(place: Place, sample: Sample, hasSample: boolean): Place {
  return hasSample ? { has: sample, lacks: undefined } : { has: place.has, lacks: place.lacks ?? sample }
}
