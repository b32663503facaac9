import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { consumer, ORIGINS, VARIANTS, type Origin } from './support/consumer.js'
import { node } from './support/run.js'
import { newFolder } from './support/workspace.js'

const RESOLUTIONS = {
  NodeNext: ['--module', 'NodeNext', '--moduleResolution', 'NodeNext'],
  bundler: ['--module', 'ESNext', '--moduleResolution', 'bundler'],
}

function compile(origin: Origin, compiler: string, flags: string[]) {
  const outDir = newFolder()
  const emit = ['--declaration', '--emitDeclarationOnly', '--rootDir', '.', '--outDir', outDir]
  node([`node_modules/${compiler}/bin/tsc`, ...flags, ...emit], { cwd: consumer(origin) })
  return outDir
}

describe.each(ORIGINS)('installed from %s', (origin) => {
  describe.each(['typescript', 'typescript-latest'])('%s', (compiler) => {
    test.each(Object.entries(RESOLUTIONS))('emits declarations for a consumer under %s', (_, flags) => {
      const outDir = compile(origin, compiler, flags)
      for (const { app } of VARIANTS) {
        const declarations = readFileSync(join(outDir, app, 'database.d.ts'), 'utf8')
        expect(declarations).toContain('$primary')
        expect(declarations).not.toContain('node_modules')
      }
    })
  })
})

test('so does the oldest TypeScript that Prisma supports', () => {
  compile('npm pack, scripts skipped', 'typescript-oldest', RESOLUTIONS.NodeNext)
})

test('our own declarations compile without skipLibCheck', () => {
  compile('npm pack, scripts skipped', 'typescript-latest', ['--skipLibCheck', 'false'])
})
