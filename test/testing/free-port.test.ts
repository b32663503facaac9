import { runFixture } from '../support/child.js'

test('two processes never get the same port, though no server listens on it yet, and both can exit', async () => {
  const runs = [runFixture('free-ports.ts'), runFixture('free-ports.ts')]
  const ports = await Promise.all(runs.map(({ report }) => report()))
  for (const { child } of runs) child.stdin!.end()
  expect(new Set(ports.flat()).size).toBe(800)
  for (const { exited } of runs) expect((await exited).code).toBe(0)
})
