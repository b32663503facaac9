// Compiles src twice, so that both `require` and `import` get real modules with their own declarations.
import { execFileSync } from 'node:child_process'
import { rmSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc')
const compile = (...flags) =>
  execFileSync(process.execPath, [tsc, '-p', 'tsconfig.build.json', ...flags], { stdio: 'inherit' })

rmSync('dist', { recursive: true, force: true })
compile()
compile('--module', 'ES2022', '--moduleResolution', 'bundler', '--outDir', 'dist/esm')
writeFileSync('dist/esm/package.json', '{ "type": "module", "sideEffects": false }\n')
