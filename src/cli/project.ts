import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join, resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import { findCore, type RoutedClient } from '../core/api/routed-client.js'
import { printable } from '../core/shared/quote.js'
import { UsageError, type Call } from './arguments.js'
import { safeText } from './report.js'

interface PrismaConfig {
  readonly schema?: string
  readonly datasource?: { readonly url?: string }
  readonly migrations?: { readonly path?: string }
}

interface ConfigPackage {
  loadConfigFromFile(input: object): Promise<{ config?: PrismaConfig; error?: { _tag: string; error?: Error } }>
}

interface Manifest {
  readonly version: string
  readonly prisma?: { readonly schema?: string }
  readonly bin: { readonly prisma?: string; readonly prisma7?: string }
}

interface JitiPackage {
  createJiti(parent: string, options: object): { import(file: string): Promise<unknown> }
}

/** The user's project, which is the working directory, and the tools that are installed in it. */
export class Project {
  readonly #call: Call
  readonly #config: PrismaConfig | undefined

  private constructor(call: Call, config: PrismaConfig | undefined) {
    this.#call = call
    this.#config = config
  }

  static async open(call: Call): Promise<Project> {
    if (call.config !== undefined && !existsSync(call.config))
      throw new UsageError(`There is no file ${printable(call.config)}. Check --config.`)
    if (call.command.startsWith('migrate') && hasOnlyPrisma8())
      throw new UsageError(
        "This project has Prisma 8, and rw-split migrate runs only Prisma 7's migrations. If you still use those, install " +
          '@prisma/prisma7. Otherwise run prisma db migrate --db <url> for each database.',
      )
    const loader = requireThrough<ConfigPackage>(...pathToPrisma7(), '@prisma/config')
    const { config, error } = (await loader?.loadConfigFromFile({ configFile: call.config })) ?? {}
    const problem = error && `Prisma's configuration could not be loaded: ${error.error?.message ?? error._tag}`
    if (problem && call.command.startsWith('migrate')) throw new UsageError(problem)
    if (problem) console.error(`rw-split: ${safeText(problem)}`)
    return new Project(call, config)
  }

  /** The script of the project's own Prisma CLI, of version 6 or 7. */
  get prismaCli(): string {
    const [name] = pathToPrisma7()
    const manifest = resolveThrough(name!)
    if (!manifest) throw new UsageError('The Prisma CLI is not installed in this project. Run npm install prisma@7.')
    const { bin } = requireThrough<Manifest>(name!)!
    return join(dirname(manifest), (bin.prisma7 ?? bin.prisma)!)
  }

  /** What Prisma migrates unless it is given another URL. */
  get url(): string | undefined {
    return this.#config?.datasource?.url ?? process.env[this.#call.urlEnv]
  }

  /** Where Prisma looks for it. Prisma 6 has two more rules than Prisma 7. */
  get migrationsFolder(): string {
    const isPrisma6 = requireThrough<Manifest>(pathToPrisma7()[0]!)?.version.startsWith('6.')
    const ofPackage = isPrisma6 ? requireThrough<Manifest>('./package.json')?.prisma?.schema : undefined
    const given = this.#call.schema ?? this.#config?.schema ?? ofPackage
    const schema = resolve(given ?? (existsSync('schema.prisma') ? 'schema.prisma' : 'prisma/schema.prisma'))
    const beside = !isFolder(schema) ? dirname(schema) : isPrisma6 ? folderOfDatasource(schema) : schema
    return this.#config?.migrations?.path ?? join(beside, 'migrations')
  }
}

function folderOfDatasource(folder: string): string {
  const files = readdirSync(folder, { recursive: true, encoding: 'utf8' }).map((file) => join(folder, file))
  const hasDatasource = (file: string): boolean => /^\s?[ \t]*datasource\s+\S+\s*\{/m.test(readFileSync(file, 'utf8'))
  const file = files.find((it) => it.endsWith('.prisma') && !isFolder(it) && hasDatasource(it))
  return file === undefined ? folder : dirname(file)
}

/** Finds the one routed client among a module's exports. */
export async function loadClient(path: string): Promise<RoutedClient> {
  const [file, name] = [resolve(path), printable(path)]
  if (!existsSync(file) || isFolder(file))
    throw new UsageError(`There is no file ${name}. Give --client the path of a module, with its extension.`)
  const exported = await importFile(file).catch((error: unknown) => {
    throw new UsageError(`${name} could not be loaded: ${error instanceof Error ? error.message : String(error)}`)
  })
  // The exports of a CommonJS module may be under `default`.
  const within = (value: unknown): unknown[] => (findCore(value) ? [value] : Object.values(Object(value) as object))
  const candidates = [...within(exported), ...within((exported as { default?: unknown } | undefined)?.default)]
  const clients = new Map(candidates.filter(findCore).map((client) => [findCore(client), client as RoutedClient]))
  const [client, other] = clients.values()
  if (other) throw new UsageError(`${name} exports several routed clients. Name a module that exports only one.`)
  if (client) return client
  throw new UsageError(
    `${name} exports no routed client. Export what $extends(readWriteSplit(…)) returns, or on Prisma 8 the split.`,
  )
}

/** jiti compiles TypeScript. Prisma brings it along, so this package needs no dependency of its own. */
async function importFile(file: string): Promise<unknown> {
  const jiti =
    requireThrough<JitiPackage>(...pathToPrisma7(), '@prisma/config', 'c12', 'jiti') ??
    requireThrough('@prisma/orm-postgres', '@prisma/orm-toolchain', 'c12', 'jiti') ??
    requireThrough('jiti')
  // Next.js applications guard their client with `server-only`, which throws anywhere else.
  const options = { tsconfigPaths: true, interopDefault: false, virtualModules: { 'server-only': {} } }
  if (jiti) return jiti.createJiti(file, options).import(file)
  if (/\.[cm]?ts$/.test(file) && !Reflect.get(process.features, 'typescript'))
    throw new Error('TypeScript needs the package prisma or jiti. Install one of them, or name a JavaScript module.')
  return import(pathToFileURL(file).href)
}

/** Beside Prisma 8, the package `@prisma/prisma7` holds the older CLI. */
function pathToPrisma7(): string[] {
  return hasPrisma6Or7() || !resolveThrough('@prisma/prisma7') ? ['prisma'] : ['@prisma/prisma7', 'prisma']
}

function hasPrisma6Or7(): boolean {
  return /^[67]\./.test(requireThrough<Manifest>('prisma')?.version ?? '')
}

function hasOnlyPrisma8(): boolean {
  const hasPrisma8 = resolveThrough('prisma') ?? resolveThrough('@prisma/orm-postgres')
  return hasPrisma8 !== undefined && !hasPrisma6Or7() && !resolveThrough('@prisma/prisma7')
}

/** Each package is looked for from the one before it, since a package manager may hide it from the project. */
function resolveThrough(...names: string[]): string | undefined {
  // Of Prisma's own packages we load only the configuration loader, and some have no main entry.
  const entryOf = (name: string): string =>
    /^(prisma$|@prisma\/(?!config))/.test(name) ? `${name}/package.json` : name
  try {
    return names.reduce((from, name) => createRequire(from).resolve(entryOf(name)), resolve('package.json'))
  } catch {
    return undefined
  }
}

function requireThrough<Package>(...names: string[]): Package | undefined {
  const file = resolveThrough(...names)
  return file === undefined ? undefined : (createRequire(file)(file) as Package)
}

function isFolder(path: string): boolean {
  return statSync(path, { throwIfNoEntry: false })?.isDirectory() === true
}
