import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { join } from 'node:path'
import { createInterface } from 'node:readline'

const PROGRAM = `
  const { freePort } = require(${JSON.stringify(join(__dirname, '../../src/testing/free-port.ts'))})
  Promise.all(Array.from({ length: 400 }, freePort)).then((ports) => console.log(ports.join()))
  process.stdin.resume()`

test('two processes never get the same port, though no server listens on it yet, and both can exit', async () => {
  const children = [0, 1].map(() => spawn(process.execPath, ['--import', 'tsx', '-e', PROGRAM]))
  const exits = Promise.all(children.map((child) => once(child, 'exit')))
  const lines = await Promise.all(children.map((child) => once(createInterface(child.stdout), 'line')))
  for (const child of children) child.stdin.end()
  expect(new Set(lines.join().split(',')).size).toBe(800)
  expect((await exits).map(([code]) => code)).toEqual([0, 0])
})
