import fc from 'fast-check'
import { covers, fingerprint } from '../../../src/core/freshness/position.js'
import { Samples } from '../../../src/core/freshness/samples.js'
import { postgresReader } from '../../../src/dialects/postgres/probe.js'
import { Session } from '../../../src/core/context/session.js'
import { formatToken, parseToken } from '../../../src/core/freshness/token.js'

const seeded = { seed: 20261221, numRuns: 500 }
const name = fc.string().map(fingerprint)
const position = fc
  .array(fc.tuple(name, fc.bigInt(0n, 2n ** 64n - 1n)), { maxLength: 3 })
  .map((streams) => (streams.length > 0 ? new Map(streams) : undefined))
const entry = fc.record({ source: name, time: fc.nat(4e12), position })
const entries = (maxLength: number) => fc.uniqueArray(entry, { maxLength, size: 'max', selector: (it) => it.source })

test('a token of format 1 reads as it always has', () => {
  expect(parseToken('v1.37a8eec1ce-mjf0z1c0-0a1b2c3d4e-1000000ab.all-1')).toEqual([
    {
      source: fingerprint('default'),
      time: parseInt('mjf0z1c0', 36),
      position: new Map([['0a1b2c3d4e', 0x1000000abn]]),
    },
    { source: 'all', time: 1, position: undefined },
  ])
})

test('entries survive the round trip', () => {
  fc.assert(
    fc.property(entries(10), (given) => {
      expect(parseToken(formatToken(given))).toEqual(given.toSorted((a, b) => b.time - a.time))
    }),
    seeded,
  )
})

test('a token fits in a cookie, and covers every source, however many there are', () => {
  fc.assert(
    fc.property(entries(150), (given) => {
      const token = formatToken(given)
      expect(token).toMatch(/^[a-z0-9.-]{2,2048}$/)
      const session = new Session([token])
      const uncovered = given.filter(({ source, time }) => !session.claimsOn(source).some((it) => it.time >= time))
      expect(uncovered).toEqual([])
    }),
    { ...seeded, numRuns: 100 },
  )
})

test('no input makes the parser throw, or gives it more than fingerprints and numbers', () => {
  const damaged = fc
    .tuple(entries(4).map(formatToken), fc.nat(200), fc.nat(5), fc.string({ unit: 'binary', maxLength: 3 }))
    .map(([token, at, cut, text]) => token.slice(0, at) + text + token.slice(at + cut))
  fc.assert(
    fc.property(fc.oneof(damaged, fc.anything(), fc.stringMatching(/^v1[.a-f0-9-]*$/)), (input) => {
      for (const { source, time, position } of parseToken(input)) {
        expect([source, ...(position?.keys() ?? [])].join('')).toMatch(/^(all)?[0-9a-f]*$/)
        expect(Number.isSafeInteger(time)).toBe(true)
      }
    }),
    { ...seeded, numRuns: 3000 },
  )
  expect(parseToken(`v1${'.all-1'.repeat(400)}`)).toEqual([])
})

test('a session that writes to very many sources still remembers each write', () => {
  const session = new Session()
  for (let index = 0; index < 5000; index++) session.recordWrite(`s${index}`, index)
  expect(session.writes().size).toBeLessThanOrEqual(1001)
  for (let index = 0; index < 5000; index += 7) expect(session.writtenAt(`s${index}`)).toBeGreaterThanOrEqual(index)
})

test('the samples never call a replica caught up to a time when the primary had more', () => {
  fc.assert(
    fc.property(fc.array(fc.nat(2), { maxLength: 1500, size: 'max' }), fc.nat(1500), (steps, replayed) => {
      const log = new Samples()
      const at = (value: number) => new Map([['s', BigInt(value)]])
      let offset = 0
      const offsets = steps.map((step) => (offset += step))
      offsets.forEach((value, time) => log.add({ written: at(value) } as any, time, time))
      const caughtUpTo = log.placeOf(({ written }) => covers(at(replayed), written!)).has?.askedAt ?? -1
      expect(offsets[caughtUpTo] ?? 0).toBeLessThanOrEqual(replayed)
      if (replayed >= offset && steps.length > 0) expect(caughtUpTo).toBe(steps.length - 1)
    }),
    { ...seeded, numRuns: 100 },
  )
})

test.each([
  ['0/A000100', '0/9FFFFF0', true],
  ['1/0', '0/FFFFFFF8', true],
  ['0/03000060', '0/3000060', true],
  ['0/3002000', '0/3002018', true],
  ['0/4000000', '0/4000028', true],
  ['0/3002000', '0/3002028', false],
  ['FFFFFFFF/100', 'FFFFFFFF/108', false],
])('replay at %s covers an insert position of %s: %s', (replayed, inserted, expected) => {
  const row = { cluster: '1', timeline: '1', page_size: '8192', segment_size: '16777216', replayed, inserted }
  const reading = postgresReader.parse(row)
  expect(covers(reading.replayed!, reading.written!)).toBe(expected)
  expect(covers(postgresReader.parse({ ...row, timeline: '2' }).replayed!, reading.written!)).toBe(false)
})
