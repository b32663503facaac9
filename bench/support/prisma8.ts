// Prisma 8 is installed only in the folder of its suite, so it is loaded from there, without its types.
import { execFileSync } from 'node:child_process'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import type { Pool } from 'pg'

const ROOT = join(__dirname, '../..')
const load = createRequire(join(ROOT, 'test/prisma8/package.json'))

// eslint-disable-next-line @typescript-eslint/no-explicit-any
export type Untyped = any

export function installPrisma8() {
  execFileSync(process.execPath, ['scripts/setup-suite.mjs', 'prisma8'], { cwd: ROOT, stdio: ['ignore', 2, 2] })
}

function clientOn(options: { pg: Pool; middleware?: unknown[] }) {
  const { defineContract, postgres18, postgresDriver } = load('@prisma/orm-postgres/contract-builder')
  const contract = defineContract(
    { requiredCapabilities: [...postgres18, ...postgresDriver] },
    ({ field, model, type }: Untyped) => {
      const [number, text] = [field.column(type.Int()), field.column(type.String())]
      const User = model('User', { fields: { id: number.id(), email: text, name: text.optional() } })
      return { models: { User, Order: model('Order', { fields: { id: number.id(), total: number } }) } }
    },
  )
  return load('@prisma/orm-postgres/runtime').default({ contract, verifyContractSignature: false, ...options })
}

export const plainPrisma8 = (pool: Pool) => clientOn({ pg: pool })

/** With the hooks that ours has, which do nothing. */
export function floorOfPrisma8(pool: Pool) {
  const done = Promise.resolve()
  const hooks = { activityStarted: () => done, intercept: { onQuery: () => done } }
  return clientOn({ pg: pool, middleware: [{ name: 'floor', familyId: 'sql', ...hooks }] })
}

export function routedPrisma8(options: object) {
  const split = load('prisma-extension-rw-split/prisma8').readWriteSplit(options)
  return split.extend(clientOn({ pg: split.pool, middleware: [split.middleware] }))
}
