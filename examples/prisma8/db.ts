import postgres from '@prisma/orm-postgres/runtime'
import { readWriteSplit, type ReadWriteSplitOptions } from 'prisma-extension-rw-split/prisma8'
import { contract } from './contract.js'

export function connect(options: ReadWriteSplitOptions) {
  const split = readWriteSplit(options)
  // These databases are made from plain SQL, so they have no signature.
  const db = split.extend(
    postgres({ contract, pg: split.pool, middleware: [split.middleware], verifyContractSignature: false }),
  )

  async function close() {
    await db.close()
    await split.pool.end()
  }

  return { db, close }
}
