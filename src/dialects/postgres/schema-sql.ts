// Finds the SQL that would not stay in the schema which its search path names. It catches mistakes, and not attacks.

/** Each may run to the end of the text, so that one which is left open is not searched again. */
const COMMENT = String.raw`--.*|/\*[^]*?(?:\*/|$)`
const NAME = String.raw`"[^"]*(?:"|$)`
const STRING = String.raw`'[^']*(?:'|$)`
const BODY = String.raw`(\$[a-z_]{0,63}\$)[^]*?(?:\1|$)`
const NO_CODE = new RegExp(`${COMMENT}|${NAME}|${STRING}|${BODY}`, 'gi')
const COMMENT_OR_QUOTED = new RegExp(`(${COMMENT})|${NAME}|${STRING}`, 'g')

const SETS_PATH = /^(?:set (?:(?:local|session) )?(?:"?search_path|schema)|reset (?:all|"?search_path)|discard all)\b/i
const CALLS_SET_CONFIG = /\bset_config\s*\(\s*'search_path'/i
const ENDS_TRANSACTION = /^(?:abort|commit|end|rollback(?! (?:work |transaction )?to\b))\b/i

const QUALIFIED = String.raw`(?:(?:if|not|exists|only|concurrently) )*(?:(?:"[^"]*"|\w+), ?){0,100}(?:"[^"]*"|\w+) ?\.`
const KIND = '(?:table|index|type|domain|view|sequence|function|procedure)'
const DEFINITION = `(?:create|alter|drop) (?:(?:or|replace|unique|materialized|unlogged) ){0,3}${KIND}|truncate(?: table)?`
const IN_ANY_SCHEMA = new RegExp(String.raw`\b(?:${DEFINITION}) ${QUALIFIED}|\bset schema\b`, 'i')
const USED_SCHEMA = /\b(?:on|into|update|from|join|references|table) (?:only )?(\w+) ?\. ?["\w]/gi
const NEW_EXTENSION = /^create extension (?:if not exists )?"?([\w-]+)"?(?!.* schema )(?: |$)/i

/** For raw SQL, whose search path holds until the end of its transaction. */
export function leavesSchema(sql: string): boolean {
  return setsPath(sql) || statementsOf(sql).some((it, at, all) => at < all.length - 1 && ENDS_TRANSACTION.test(it))
}

export function isCall(sql: string): boolean {
  return /\bcall\b/i.test(sql) && /^call\b/i.test(statementsOf(sql)[0] ?? '')
}

/**
 * For a migration. It may use an extension's type or function by its full name. But it must define nothing in a named
 * schema, and use no table in one of the `shared` ones, with which some versions of Prisma qualify every name.
 */
export function namesSchema(script: string, shared: readonly string[]): boolean {
  const code = script.replace(COMMENT_OR_QUOTED, (all, comment?: string) => (comment ? ' ' : all)).replace(/\s+/g, ' ')
  const usedSchemas = [...code.matchAll(USED_SCHEMA)]
  const isShared = (name: string): boolean =>
    code.includes(`"${name}".`) || usedSchemas.some(([, used]) => used!.toLowerCase() === name)
  return IN_ANY_SCHEMA.test(code) || shared.some(isShared) || setsPath(code)
}

/** Those that a migration installs without saying where, and so into the schema that is being migrated. */
export function homelessExtensions(script: string): string[] {
  return statementsOf(script).flatMap((it) => NEW_EXTENSION.exec(it)?.[1] ?? [])
}

function setsPath(sql: string): boolean {
  return CALLS_SET_CONFIG.test(sql) || statementsOf(sql).some((it) => SETS_PATH.test(it))
}

/** Without comments, strings and function bodies, and with single spaces. */
function statementsOf(sql: string): string[] {
  const code = sql.replace(NO_CODE, (all) => (/^"[\w-]+"$/.test(all) ? all : ' ')).replace(/\s+/g, ' ')
  return code.split(';').flatMap((it) => it.trim() || [])
}
