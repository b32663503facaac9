// Prisma 8 is installed only in these folders, so it is loaded from there, and has no types here.
import { createRequire } from 'node:module'
import { join } from 'node:path'
import type { Pool } from 'pg'
import { check, idOf } from './data.js'

const requireIn = (folder: string) => createRequire(join(__dirname, '../..', folder, 'package.json'))

/** The entry wraps methods of the copy of Prisma that it loads. The example's copy is left as it is. */
const COPIES = { wrapped: requireIn('test/prisma8'), untouched: requireIn('examples/prisma8') }

export function pointReadOn(copy: keyof typeof COPIES, options: { pg: Pool; middleware?: unknown[] }) {
  const load = COPIES[copy]
  const contract = load('@prisma/orm-postgres/static').contractFromJson(COPIES.wrapped('./generated/contract.json'))
  const { User } = load('@prisma/orm-postgres/runtime').default({ contract, verifyMarker: false, ...options }).orm
    .public
  return async (index: number) => check((await User.first({ id: idOf(index) }))?.id === idOf(index), 'the user')
}

export function routedPointRead(primary: Pool, replicas: Pool[]) {
  const split = COPIES.wrapped('prisma-extension-rw-split/prisma8').readWriteSplit({
    primary,
    replicas,
    consistency: 'eventual',
  })
  return pointReadOn('wrapped', { pg: split.pool, middleware: [split.middleware] })
}
