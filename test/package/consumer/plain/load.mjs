// Usage: node load.mjs <import | require> <specifier>. Prints its exports, and the CommonJS packages that it loaded.
import { createRequire } from 'node:module'

const require = createRequire(import.meta.url)
const [how, specifier] = process.argv.slice(2)
const loaded = how === 'import' ? await import(specifier) : require(specifier)

const names = Object.keys(require.cache).map((file) => /.*node_modules\/((?:@[^/]+\/)?[^/]+)/.exec(file)?.[1])
const packages = [...new Set(names)].filter((name) => name !== 'prisma-extension-rw-split')
console.log(JSON.stringify({ exports: Object.keys(loaded).sort(), packages }))
