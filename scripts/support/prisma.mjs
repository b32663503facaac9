import { existsSync, readdirSync } from 'node:fs'
import { join } from 'node:path'

/** Generating needs no schema engine. Naming any executable keeps Prisma from downloading one. */
export const prismaEnv = { ...process.env, PRISMA_SCHEMA_ENGINE_BINARY: process.execPath, CHECKPOINT_DISABLE: '1' }

export function findSchemas(root = '.') {
  return ['prisma', 'examples']
    .map((name) => join(root, name))
    .filter((folder) => existsSync(folder))
    .flatMap((folder) =>
      readdirSync(folder, { recursive: true })
        .filter((file) => file.endsWith('schema.prisma') && !file.includes('generated'))
        .map((file) => join(folder, file)),
    )
}
