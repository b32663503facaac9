import type { SendAll } from '../core/execute/read-only-batch.js'
import { CountingLock } from './counting-lock.js'
import { bare, type TransactionHandle } from './internals.js'
import type { PrismaConnection } from './prisma-connection.js'
import { lease } from './prisma-lease.js'
import type { PrismaOperation } from './prisma-operation.js'
import { preamble } from './read-only.js'

export const readOnlySender: SendAll = {
  ready: async (member) => await handleOf(member).lock,

  lease: (members, connection) => lease(connection, members),

  async send(members, connection) {
    const { client } = connection as PrismaConnection
    const handles = members.map(handleOf)
    const before = preamble(client, handles[0]?.isolationLevel)
    const lock = new CountingLock(before.length + members.length)
    const at = (index: number): TransactionHandle => ({ ...handles[0]!, index, lock })
    const indexes = [...before.keys(), ...handles.map(({ index = 0 }) => before.length + index)]
    const answers = [
      ...before.map((sql, index) => bare(client).$executeRawUnsafe(sql).requestTransaction(at(index))),
      ...members.map((it, index) =>
        (it as PrismaOperation).within(at(indexes[before.length + index]!)).send(connection),
      ),
    ]
    // One that fails before it is sent leaves the others waiting, and nothing is sent.
    const failed = (error: unknown, index: number): Promise<never> | undefined =>
      lock.count <= 0 && ((error as { batchRequestIdx?: number }).batchRequestIdx ?? index) !== index
        ? undefined
        : Promise.reject(error as Error)
    // All members get the error of the one that failed, and only its own names the right call.
    await Promise.all(answers.map((answer, index) => answer.then(undefined, (error) => failed(error, indexes[index]!))))
    return (await Promise.all(answers)).slice(before.length)
  },
}

function handleOf(member: object): TransactionHandle {
  return (member as PrismaOperation).handle!
}
