import { build } from 'esbuild'
import { fileURLToPath } from 'node:url'

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url))

/** Prisma generates TypeScript. Compiling it beforehand keeps a loader out of the processes that are measured. */
export async function compileClient() {
  await build({
    entryPoints: [path('../../prisma/generated/client.ts')],
    outfile: path('../generated/client.cjs'),
    bundle: true,
    packages: 'external',
    platform: 'node',
    logLevel: 'error',
  })
}
