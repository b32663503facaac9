// GTID sets and histories that would take many servers. test/mariadb runs real ones.
import { gtidReader } from '../../src/dialects/mysql/probe.js'
import { covers, fingerprint } from '../../src/core/freshness/position.js'
import { hasFollowed, isNewer, isSuperseded } from '../../src/core/freshness/succession.js'
import { formatToken, parseToken } from '../../src/core/freshness/token.js'

const on = (instance: string, executed: string | null) =>
  gtidReader.parse({ read_only: '1', log_bin: '1', instance, executed })

test.each([
  ['a:1-9', 'a:1-9', true],
  ['a:1-8', 'a:1-9', false],
  ['A:1-9,\nb:1', 'b:1,\na:1-3', true],
  ['a:1-9', 'a:1-3,\nb:1', false],
  ['a:1-3:5-9', 'a:1-4', false],
  ['a:1-3:5-9', 'a:1-3', true],
  ['a:2-9', 'a:1-5', false],
  ['a:1-3:5-9', 'a:1-3:5-7', true],
  ['a:1-100', 'a:1-5:7-9', true],
  ['a:1-5:7-100', 'a:1-5:8-9:12', true],
  ['a:1-100', 'a:3-5', true],
  ['a:1-8', 'a:1-5:7-9', false],
  ['a:1-5:8-100', 'a:1-5:7-9', false],
  ['a:1-5,b:1-100', 'a:1-5:7-9', false],
  ['a:1-9:admin:1-2', 'a:1-5:admin:1-3', false],
  ['a:1-9:admin:1-3:_x1:1', 'a:admin:1-3,a:_x1:1', true],
  ['a:admin:1-9', 'a:1', false],
  ['a:1-9223372036854775805', 'a:1-9223372036854775806', false],
])('a replica with %j has the writes of %j: %s', (applied, wanted, has) => {
  const position = on('a', wanted).written
  const [entry] = parseToken(formatToken([{ source: '0123456789', time: 1, position }]))
  expect(covers(on('r', applied).replayed!, entry!.position!)).toBe(has)
})

test('a token in which each interval has a stream of its own still opens, and no replica passes for having its gap', () => {
  const [entry] = parseToken(`v1.0123456789-1-${fingerprint('a//1')}-5-${fingerprint('a//7')}-9`)
  expect([...entry!.position!.values()]).toEqual([5n, 9n])
  expect(covers(on('r', 'a:1-5').replayed!, entry!.position!)).toBe(false)
})

test('without gtid_mode there is no position', () => {
  expect(on('a', null)).toMatchObject({ isLogged: false })
  expect(on('a', null).replayed).toBeUndefined()
})

test.each([
  ['b took over, and a has writes that were lost', 'a:1-105', 'a:1-100,b:1', [false, true]],
  ['a took over again', 'a:1-101,b:1-5', 'a:1-100,b:1-5', [true, false]],
  ['both have led, and have gone apart', 'a:1-101,b:1-5', 'a:1-100,b:1-6', [false, false]],
  ['both followed a third', 'c:1-9,a:1', 'c:1-8,b:1', [false, false]],
])('the newer leader when %s', (_, ofA, ofB, expected) => {
  const [a, b] = [on('a', ofA), on('b', ofB)]
  expect([isNewer(a, b), isNewer(b, a)]).toEqual(expected)
})

test("a deposed server counts again only once it has its successor's writes", () => {
  const successor = on('a', 'a:1-100,b:1-5')
  expect(['a:1-100,b:1-7', 'a:1-101,b:1-5'].map((it) => hasFollowed(on('b', it), successor))).toEqual([false, true])
})

test("a standby's own stray transaction does not depose the primary", () => {
  const primary = on('a', 'a:1-9')
  expect(['a:1-9,r:1', 'a:1-9,b:1'].map((it) => isSuperseded(primary, on('r', it)))).toEqual([false, true])
})
