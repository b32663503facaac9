import type { Dialect } from './dialect.js'
import { mysql } from './mysql/index.js'
import { postgres } from './postgres/index.js'

/** Any other database can only be asked whether it is alive. */
const generic: Dialect = {
  reader: {
    sql: 'SELECT 1 AS alive',
    basicSql: 'SELECT 1 AS alive',
    parse: () => ({ isLogged: false, standby: false, readOnly: false }),
  },
  meaningOf: () => undefined,
}

const DIALECTS = new Map<string, Dialect>([
  ['postgresql', postgres],
  ['postgres', postgres],
  ['cockroachdb', { ...postgres, reader: generic.reader, merging: undefined, twoPhaseCommit: undefined }],
  ['mysql', mysql],
])

/** Takes the `provider` of a schema's datasource. */
export function dialectOf(provider: string): Dialect {
  return DIALECTS.get(provider) ?? generic
}
