import { createTotals, runSchedule } from './schedule.js'

test('health, the gate and selection hold through seeded schedules of faults, and change no state of health that they are given', () => {
  const totals = createTotals()
  for (let seed = 1; seed <= 300; seed++) {
    runSchedule(seed, totals, (health) => [health, health.servers, ...health.servers].forEach(Object.freeze))
  }
  expect([...totals.states].sort()).toEqual(['busy', 'down', 'lagging', 'promoted'])
  expect(totals.failovers).toBeGreaterThan(30)
  expect(totals.onReplicas).toBeGreaterThan(totals.reads / 2)
})
