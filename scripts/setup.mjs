// Installs dependencies and generates the Prisma clients, each only when missing or out of date.
import { execFileSync, execSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { findSchemas, prismaEnv } from './support/prisma.mjs'

if (!existsSync('node_modules/.package-lock.json'))
  execSync('npm ci --include=dev', { stdio: 'inherit', env: prismaEnv })

for (const schema of findSchemas()) {
  const stamp = join(schema, '../generated/.stamp')
  const wanted = createHash('sha256')
    .update(readFileSync(schema))
    .update(readFileSync('node_modules/prisma/package.json'))
    .digest('hex')
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === wanted) continue

  execFileSync(process.execPath, ['node_modules/prisma/build/index.js', 'generate', '--schema', schema], {
    stdio: ['ignore', 'ignore', 'inherit'],
    env: prismaEnv,
  })
  writeFileSync(stamp, wanted)
}
