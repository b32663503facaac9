import { scaleOf, type Column, type Merging } from '../merging.js'
import { identifier, tableIn } from './quoting.js'

const tableOf = ({ schema, table }: Column): string => tableIn(schema, identifier(table))

/** The columns for a database's locale differ between versions, so they are read from JSON. */
const DESCRIPTION = `SELECT concat_ws(' ', t.typname,
    CASE c.collname WHEN 'default'
      THEN concat_ws(' ', d->>'datcollate', nullif(d->>'datlocprovider', 'c'), d->>'daticulocale', d->>'datlocale')
      ELSE c.collname END,
    (SELECT json_agg(enumlabel ORDER BY enumsortorder) FROM pg_enum WHERE enumtypid = t.oid)) AS description
  FROM pg_attribute a JOIN pg_type t ON t.oid = a.atttypid LEFT JOIN pg_collation c ON c.oid = a.attcollation,
    (SELECT to_jsonb(pg_database) AS d FROM pg_database WHERE datname = current_database()) AS own
  WHERE a.attrelid = to_regclass($1::text) AND a.attname = $2::text`

/** PostgreSQL keeps a number in groups of four digits, and gives a quotient at least 16 significant ones. */
const GROUP = 4
const SIGNIFICANT_DIGITS = 16

export const merging: Merging = {
  nulls: 'last',

  async describe(query, column) {
    const [row] = await query<{ description: string }>(DESCRIPTION, tableOf(column), column.name)
    return row?.description
  },

  // Rows of the table's own type give the values the column's type and collation.
  async rank(query, column, _, values) {
    const rows = await query<{ rank: number }>(
      `SELECT (dense_rank() OVER (ORDER BY t.${identifier(column.name)}))::int AS rank
        FROM json_populate_recordset(NULL::${tableOf(column)}, $1::text::json) WITH ORDINALITY AS t ORDER BY t.ordinality`,
      JSON.stringify(values.map((value) => ({ [column.name]: value }))),
    )
    return rows.map(({ rank }) => rank)
  },

  averageScale(_, sum, count) {
    const [dividend, divisor] = [leadingGroup(sum), leadingGroup(String(count))]
    const weight = dividend.weight - divisor.weight - (dividend.value <= divisor.value ? 1 : 0)
    return Math.max(SIGNIFICANT_DIGITS - weight * GROUP, scaleOf(sum))
  },
}

/** The first group that is not 0, and how many groups it lies before the last group of the whole part. */
function leadingGroup(number: string): { value: number; weight: number } {
  const [whole = '', fraction = ''] = number.replace('-', '').split('.')
  const wholeGroups = Math.ceil(whole.length / GROUP)
  const digits = whole.padStart(wholeGroups * GROUP, '0') + fraction + '0'.repeat(GROUP)
  const index = Math.floor(digits.search(/[1-9]/) / GROUP)
  if (index < 0) return { value: 0, weight: 0 }
  return { value: Number(digits.slice(index * GROUP, (index + 1) * GROUP)), weight: wholeGroups - 1 - index }
}
