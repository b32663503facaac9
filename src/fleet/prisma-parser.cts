// This file is CommonJS in both of our builds, so that the parser can be loaded at its first use, and without waiting.

interface Parser {
  get_datamodel(input: string): string
}

function loadParser(): Parser {
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- it reads 3 MB from its folder when it is loaded
  return require('@prisma/prisma-schema-wasm') as Parser
}

export { loadParser }
