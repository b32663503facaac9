import { Client } from 'pg'

afterEach(() => void jest.restoreAllMocks())

/**
 * Gives the statements by which servers have been asked about themselves, from now until the end of the test. Most go
 * below Prisma, whose log does not show them.
 */
export function watchQuestions(pattern = /pg_is_in_recovery/) {
  const spy = jest.spyOn(Client.prototype, 'query')
  return (server?: { url: string }) =>
    spy.mock.calls
      .map(([query]: any, index) => ({
        sql: String(query.text ?? query),
        port: (spy.mock.contexts[index] as any).port,
      }))
      .filter(({ sql, port }) => pattern.test(sql) && (!server || port === Number(new URL(server.url).port)))
      .map(({ sql }) => sql)
}
