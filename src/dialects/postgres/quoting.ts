export function identifier(name: string): string {
  return `"${name.replaceAll('"', '""')}"`
}

/** This form means the same whatever `standard_conforming_strings` is. */
export function literal(text: string): string {
  return `E'${text.replace(/['\\]/g, '$&$&')}'`
}

/** Raw SQL ignores the schema that a driver adapter was given, so it must name that. */
export function tableIn(schema: string | undefined, table: string): string {
  return schema === undefined ? table : `${identifier(schema)}.${table}`
}
