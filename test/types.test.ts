import { spawnSync } from 'node:child_process'
import { ROOT } from './support/child.js'

test.each(['false', 'true'])(
  'test/fixtures/types compiles with experimentalDecorators %s',
  (setting) => {
    const args = ['node_modules/typescript/bin/tsc', '-p', 'test/fixtures/types', '--experimentalDecorators', setting]
    expect(spawnSync(process.execPath, args, { cwd: ROOT, encoding: 'utf8' })).toMatchObject({ stdout: '', status: 0 })
  },
  120_000,
)
