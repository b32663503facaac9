import { buildSync } from 'esbuild'
import { spawnSync } from 'node:child_process'
import { version } from '../../package.json'
import { VERSION } from '../../src/core/shared/version.js'
import { ROOT } from '../support/child.js'

const options = { entryPoints: ['src/index.ts'], absWorkingDir: ROOT, platform: 'node', format: 'iife' } as const
const ours = buildSync({ ...options, bundle: true, write: false }).outputFiles[0]!.text
const later = ours.replaceAll(`"${VERSION}"`, '"99.0.0"')
/** What 0.1.0 does when it is loaded. */
const first = "globalThis[Symbol.for('prisma-extension-rw-split.scope')] ??= {};"

const load = (...copies: string[]) => spawnSync(process.execPath, { input: copies.join('\n'), encoding: 'utf8' })

test('the source knows its version', () => expect(VERSION).toBe(version))

test('two copies of one version share a process', () =>
  expect(load(ours, ours)).toMatchObject({ status: 0, stderr: '' }))

test('two versions are refused, whichever is loaded first', () => {
  for (const copies of [
    [ours, later],
    [later, ours],
    [ours, first],
    [first, ours],
  ])
    expect(load(...copies)).toMatchObject({ status: 1, stderr: expect.stringContaining('and another version of it') })
})
