import { build } from 'esbuild'
import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { cpSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { ROOT } from './child.js'

const CONFIG = `import { defineConfig } from 'prisma/config'
export default defineConfig({ migrations: { path: 'db/history' }, datasource: { url: process.env.DATABASE_URL } })`

/** A user's project in a folder of its own, with the real Prisma CLI and this package built from its source. */
export async function createProject(provider: 'postgresql' | 'mysql' = 'postgresql') {
  const folder = mkdtempSync(join(tmpdir(), 'rw-split project-'))
  const modules = join(folder, 'node_modules')
  const write = (file: string, text: string) => {
    mkdirSync(dirname(join(folder, file)), { recursive: true })
    writeFileSync(join(folder, file), text)
  }
  // Two bundles, so that the command and the application have a copy each, as with our ESM and CJS builds.
  await build({
    entryPoints: { 'prisma-extension-rw-split/index': 'src/index.ts', 'rw-split': 'src/cli/index.ts' },
    absWorkingDir: ROOT,
    outdir: modules,
    bundle: true,
    platform: 'node',
  })
  for (const name of ['prisma', '@prisma']) symlinkSync(join(ROOT, 'node_modules', name), join(modules, name))
  cpSync(join(ROOT, provider === 'mysql' ? 'prisma/mariadb' : 'prisma', 'generated'), join(folder, 'src/generated'), {
    recursive: true,
  })
  write('package.json', '{}')
  write('tsconfig.json', JSON.stringify({ compilerOptions: { paths: { '@/*': ['./src/*'] } } }))
  write('prisma/schema.prisma', `datasource db {\n  provider = "${provider}"\n}\n`)
  write('prisma.config.ts', CONFIG)

  const start = (args: string[], env: object = {}) => {
    // The tests' set-up names a stand-in for the schema engine, which these need.
    const all = { ...process.env, PRISMA_SCHEMA_ENGINE_BINARY: undefined, ...env }
    // In a process group of its own, as in a terminal.
    const child = spawn(process.execPath, [join(modules, 'rw-split.js'), ...args], {
      cwd: folder,
      env: all,
      detached: true,
    })
    const output = { stdout: '', stderr: '' }
    child.stdout.on('data', (chunk) => (output.stdout += chunk))
    child.stderr.on('data', (chunk) => (output.stderr += chunk))
    const ended = once(child, 'close').then(([code]) => ({ code, ...output, json: () => JSON.parse(output.stdout) }))
    return { child, output, ended }
  }
  return {
    folder,
    write,
    start,
    run: (args: string[], env?: object) => start(args, env).ended,
    prisma: (args: string[], env: object) =>
      execFileSync(process.execPath, [join(modules, 'prisma/build/index.js'), ...args], {
        cwd: folder,
        env: { ...process.env, PRISMA_SCHEMA_ENGINE_BINARY: undefined, CHECKPOINT_DISABLE: '1', ...env },
        stdio: 'pipe',
      }),
    /** Replaces the project's migrations. */
    setMigrations(scripts: Record<string, string>) {
      rmSync(join(folder, 'db'), { recursive: true, force: true })
      for (const [name, sql] of Object.entries(scripts)) write(`db/history/${name}/migration.sql`, sql)
    },
    remove: () => rmSync(folder, { recursive: true, force: true }),
  }
}

/** The application's module. It takes its options from OPTIONS, and its tenants from TENANTS. */
export const CLIENT_MODULE = `import 'server-only'
import { PrismaPg } from '@prisma/adapter-pg'
import { readWriteSplit } from 'prisma-extension-rw-split'
import { PrismaClient } from '@/generated/client.js'

console.log('The application has started.')
setInterval(() => {}, 1000)

const createClient = (url: string) => {
  const schema = new URL(url).hash.slice(1) || undefined
  return new PrismaClient({ adapter: new PrismaPg({ connectionString: url.split('#')[0] }, { schema }) })
}
const tenants = new Map<string, any>(Object.entries(JSON.parse(process.env.TENANTS ?? '{}')))
const catalog = { load: (name: string) => tenants.get(name), list: () => [...tenants.keys()] }

export const base = createClient(process.env.DATABASE_URL!)
export const prisma = base.$extends(readWriteSplit({ createClient, catalog, ...JSON.parse(process.env.OPTIONS ?? '{}') }))
export const onPrimary = prisma.$primary()
`
