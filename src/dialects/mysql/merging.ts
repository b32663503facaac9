import { scaleOf, type Merging, type RawQuery } from '../merging.js'
import { readSettings, SETTINGS } from './probe.js'

/** It gives nothing for a column without a collation, such as MariaDB's UUID, or on MySQL 5, which cannot run `rankOnServer`. */
const DESCRIPTION = `SELECT CAST(CONCAT(CHARACTER_SET_NAME, ' ', COLLATION_NAME, ' ', IF(DATA_TYPE = 'enum', COLUMN_TYPE, '')) AS CHAR)
    AS description
  FROM information_schema.COLUMNS WHERE TABLE_SCHEMA = DATABASE() AND TABLE_NAME = ? AND COLUMN_NAME = ?
    AND VERSION() NOT LIKE '5.%'`

const OF_VALUES = ['sql_mode', 'time_zone', 'div_precision_increment', 'sql_select_limit', 'max_sort_length']

export const merging: Merging = {
  nulls: 'first',

  async orderOf(query, { table, name }) {
    const [{ description } = {}] = await query<{ description?: string | null }>(DESCRIPTION, table, name)
    if (!description) return undefined
    const [, charset, collation, type = ''] = /^(\w+) (\w+) (.*)$/s.exec(description) ?? []
    const labels = [...type.matchAll(/'((?:[^']|'')*)'/g)].map(([, label]) => label!.replaceAll("''", "'"))
    return {
      description,
      // An enum sorts in the order of its definition, but its minimum and maximum are those of the text.
      rank: (rankQuery, values, use) =>
        type !== '' && use === 'order'
          ? values.map((value) => labels.indexOf(value))
          : rankOnServer(rankQuery, `CONVERT(v USING ${charset}) COLLATE ${collation}`, values),
    }
  },

  async settings(query) {
    const sql = `SELECT CAST(CONCAT_WS(CHAR(9), ${Object.values(SETTINGS).join()}) AS CHAR) AS settings`
    const [row] = await query<{ settings: string }>(sql)
    return new Map([...readSettings(row!.settings)!].filter(([name]) => OF_VALUES.includes(name)))
  },

  // The server adds `div_precision_increment` decimals, up to a limit that differs between MariaDB and MySQL.
  async averageScale(query, sum) {
    const [row] = await query<{ zero: string }>(
      `SELECT CAST(AVG(CAST(0 AS DECIMAL(65, ${scaleOf(sum)}))) AS CHAR) AS zero`,
    )
    return scaleOf(row!.zero)
  },
}

async function rankOnServer(query: RawQuery, value: string, values: readonly string[]): Promise<number[]> {
  const rows = await query<{ place: bigint }>(
    `SELECT DENSE_RANK() OVER (ORDER BY ${value}) AS place
      FROM JSON_TABLE(?, '$[*]' COLUMNS (i FOR ORDINALITY, v LONGTEXT CHARACTER SET utf8mb4 PATH '$')) AS t ORDER BY i`,
    JSON.stringify(values),
  )
  return rows.map(({ place }) => Number(place))
}
