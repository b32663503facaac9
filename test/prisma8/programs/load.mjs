// Usage: node load.mjs <import | require> [Class.member] [ambient]. Loads the built entry where @prisma/client cannot be
// found, and prints what it exports and which methods of Prisma it has changed. It first takes the member away.
import { createRequire, registerHooks } from 'node:module'

registerHooks({
  resolve(specifier, context, next) {
    if (specifier.startsWith('@prisma/client')) throw new Error(`${specifier} is not installed.`)
    return next(specifier, context)
  },
})

const [how, member, ambient] = process.argv.slice(2)
const load = how === 'import' ? (name) => import(name) : createRequire(import.meta.url)
const { Collection } = await load('@prisma/orm-postgres/orm-client')
const { SqlRuntimeBase } = await load('@prisma/orm-postgres/family-runtime')
const classes = { Collection, SqlRuntimeBase }
if (member) classes[member.split('.')[0]].prototype[member.split('.')[1]] = undefined
const methods = () =>
  Object.values(classes).flatMap(({ prototype }) =>
    Object.values(Object.getOwnPropertyDescriptors(prototype)).map((it) => it.value ?? it.get),
  )
const before = methods()

const entry = await load('prisma-extension-rw-split/prisma8')
const { withSession } = await load('prisma-extension-rw-split')
const split = entry.readWriteSplit({ primary: process.env.DATABASE_URL, ambient: ambient !== undefined })
const { ok } = await withSession(() => split.routing.check())
await split.pool.end()
const changed = methods()
  .filter((it) => !before.includes(it))
  .map(String)
console.log(JSON.stringify({ exports: Object.keys(entry), ok, changed }))
