import type { Reading } from './position-reader.js'
import { covers, type Position } from './position.js'

const MAX_SAMPLES = 256

/** When there are too many, those that are kept lie apart by at least their age divided by this. */
const THINNING = 10

/** A state of the primary. All times are on our own clock. */
export interface Sample {
  readonly reading: Reading
  /** The primary had it at this time, when its first answer arrived. */
  readonly heardAt: number
  /** The primary had nothing more at this time, when it was last asked. */
  askedAt: number
}

/** Where a replica stands among the samples. */
export interface Place {
  /** The newest sample that it has. */
  readonly has: Sample | undefined
  /** The one after that. */
  readonly lacks: Sample | undefined
}

/** The primary's recent states, which translate a replica's position into a time on our own clock. */
export class Samples {
  #list: Sample[] = []
  /** What the primary took over from earlier ones, and when it was asked for the first sample that stands for it. */
  heritage: { readonly position: Position; readonly askedAt: number } | undefined

  get last(): Sample | undefined {
    return this.#list.at(-1)
  }

  /** The last sample covers every commit that was acknowledged before this time. */
  get askedAt(): number {
    return this.last?.askedAt ?? -Infinity
  }

  /** Gives the new sample, or nothing if the primary has not changed. */
  add(reading: Reading, askedAt: number, heardAt: number): Sample | undefined {
    const { last, heritage } = this
    if (askedAt <= this.askedAt) return undefined
    if (last && (reading === last.reading || isUnchanged(reading, last.reading))) return void (last.askedAt = askedAt)

    const { inherited, written = [] } = reading
    if (inherited?.size && !(heritage && covers(heritage.position, inherited)))
      this.heritage = { position: new Map([...inherited, ...written]), askedAt }
    if (this.#list.length >= MAX_SAMPLES) this.#thin(heardAt)
    this.#list.push({ reading, heardAt, askedAt })
    return this.last
  }

  /** The earliest that covers what ended at `time`. */
  after(time: number): Sample | undefined {
    return this.#list[this.#list.findLastIndex(({ askedAt }) => askedAt <= time) + 1]
  }

  placeOf(has: (primary: Reading) => boolean): Place {
    const index = this.#list.findLastIndex(({ reading }) => has(reading))
    return { has: this.#list[index], lacks: this.#list[index + 1] }
  }

  /** Whether the primary is known to have had a position. */
  confirms(position: Position): boolean {
    return [this.last?.reading.written, this.heritage?.position].some((it) => it && covers(it, position))
  }

  /** Forgetting a sample never makes a replica seem to have more. Its lag can then seem a little shorter. */
  #thin(at: number): void {
    let keptAt = -Infinity
    this.#list = this.#list.filter(({ heardAt }) => {
      const isKept = heardAt - keptAt >= (at - heardAt) / THINNING
      if (isKept) keptAt = heardAt
      return isKept
    })
  }
}

function isUnchanged(reading: Reading, before: Reading): boolean {
  return (
    reading.instance === before.instance &&
    reading.standby === before.standby &&
    reading.snapshot?.xmax === before.snapshot?.xmax &&
    isSame(reading.written, before.written) &&
    isSame(reading.sent, before.sent)
  )
}

function isSame(a: Position | undefined, b: Position | undefined): boolean {
  return a && b ? covers(a, b) && covers(b, a) : a === b
}
