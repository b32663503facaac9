// What the first words of a user's raw SQL show, on any of the databases.

/** A script, a procedure or a `DO` block can commit as it goes. */
const ONE_STATEMENT = /^\s*(?:insert|update|delete|replace|merge|select|with)\b[^;]*(?:;\s*)?$/i

const QUERY = /^(?:select|with|values|table|show)\b/i
const MAY_WRITE = /\b(?:insert|update|delete|merge|into)\b|;\s*[^\s;]/i

const LEADING_COMMENTS = /^(?:\s|(?:--|#)[^\n]*\n|\/\*(?:[^*]|\*(?!\/))*\*\/)*/
const ESCAPE =
  /^(?:alter|analyze|begin|commit|create|drop|end|flush|grant|lock\s+tables|optimize|rename|repair|reset\s+(?:master|slave|replica)|revoke|rollback(?!\s+to)|start|truncate|set\b[^;=]*\b(?:read\s+write|password))\b/i

/** A later statement of a script, which PostgreSQL runs when there are no parameters. */
const LATER_END = /;\s*(?:abort|commit|end|rollback(?!\s+to)|set\s+transaction)\b/i

/** Whether it happens wholly or not at all, as far as can be told. */
export function isOneStatement(sql: string): boolean {
  return ONE_STATEMENT.test(sql)
}

/** Whether it would end a transaction or lift its mode, as DDL does on MariaDB and MySQL. */
export function escapesTransaction(sql: string): boolean {
  const code = sql.replace(LEADING_COMMENTS, '')
  return ESCAPE.test(code) || (!/^do\b/i.test(code) && LATER_END.test(code.replace(/'[^']*'/g, '')))
}

/** Whether it is one query that could write only through a function. */
export function looksLikeRead(sql: string): boolean {
  return QUERY.test(sql.replace(LEADING_COMMENTS, '')) && !MAY_WRITE.test(sql)
}
