import { MAX_NAME_LENGTH } from '../context/route.js'
import { detached } from '../shared/async-context.js'
import { Fields, invalid, isRecord } from '../shared/fields.js'
import { quote } from '../shared/quote.js'
import { PRIMARY, type Endpoint, type ReplicaConfig } from '../sources/config.js'
import type { Connection } from '../sources/connection.js'
import { schemaInUrl } from './schemas.js'
import type { SourceSettings } from './types.js'
import { checkList, readUrl, splitUrls } from './urls.js'

const MAX_REPLICAS = 100

/** The default of `maxClients`, unless clients are large. */
export const MAX_CLIENTS = 100

/** What the parser needs to know of the ORM. */
export interface ClientKit {
  /** For messages: what a client is called, and the code that makes one. */
  readonly noun: string
  readonly example: string
  /** Undefined where models cannot be bound to sources. */
  readonly models: readonly string[] | undefined
  /** Whether models name their own PostgreSQL schemas. `?schema=` then only says where migrations are recorded. */
  readonly hasSchemaAttributes: boolean
  readonly maxClients: number
  isClient(value: unknown): boolean
  /** Undefined where no source can have a schema. */
  refuseUnfitForSchemas?(connection: Connection): void
  /** `reopen` makes another client, where this one was made from a URL. */
  connectionTo(client: unknown, path: string, source: string, reopen?: () => Connection): Connection
  /** Stands in for a missing `createClient`. It throws if the URL is not one for this ORM. */
  defaultFactory?(url: string, path: string): () => unknown
}

export interface EndpointContext {
  readonly kit: ClientKit
  readonly source: string
  readonly createClient: SourceSettings['createClient']
  /** The values of `?schema=` that mean nothing to a query. */
  readonly harmlessUrlSchemas: readonly (string | undefined)[]
}

export function readEndpoint(value: unknown, path: string, target: string, context: EndpointContext): Endpoint {
  const { kit, source } = context
  if (kit.isClient(value)) return { given: checkUrlSchema(kit.connectionTo(value, path, source), path, context) }
  if (value === undefined || value === null || value === '')
    throw invalid(path, 'is missing, perhaps because an environment variable is unset')
  if (typeof value !== 'string') throw invalid(path, `must be a ${kit.noun} or a URL`)

  const url = readUrl(value, path)
  const createClient = context.createClient ?? kit.defaultFactory?.(url, path)
  if (!createClient) throw invalid(path, `is a URL, so createClient: (url) => ${kit.example} is needed too`)

  const open = (): Connection => {
    let client: unknown
    try {
      client = detached(() => createClient(url, { source, target }))
    } catch {
      throw invalid('createClient', `threw for ${path}. Its error may hold the URL, so log it inside createClient`)
    }
    if (!kit.isClient(client)) throw invalid('createClient', `must return a ${kit.noun}, and did not for ${path}`)
    return checkUrlSchema(kit.connectionTo(client, 'createClient', source, open), path, context, url)
  }
  return { url, open }
}

/** It refuses a client that would read another schema than its URL names. */
export function checkUrlSchema(
  connection: Connection,
  path: string,
  { harmlessUrlSchemas }: EndpointContext,
  url = connection.connectionString,
): Connection {
  const schema = schemaInUrl(url)
  if (!schema || schema === connection.schema || harmlessUrlSchemas.includes(schema) || connection.provider === 'mysql')
    return connection
  throw invalid(
    path,
    'has ?schema= in its URL, which its driver adapter ignores. Remove that, and write { primary: url, schema } for a ' +
      'source. For the extended client, write new PrismaPg(config, { schema })',
  )
}

export function readReplicas(value: unknown, path: string, context: EndpointContext): ReplicaConfig[] {
  const list: unknown = typeof value === 'string' ? splitUrls(value, path) : (value ?? [])
  if (!Array.isArray(list)) throw invalid(path, 'must be a list, or a string of URLs separated by commas')
  if (list.length > MAX_REPLICAS) throw tooManyReplicas(path)

  checkList(list, path)
  const replicas: ReplicaConfig[] = []
  const names = new Set<string>()
  for (const [index, entry] of (list as unknown[]).entries()) {
    if (typeof entry === 'string' && entry.trim() === '') continue
    replicas.push(readReplica(entry, `${path}[${index}]`, names, context))
    names.add(replicas.at(-1)!.name)
  }
  return replicas
}

export function readReplica(
  entry: unknown,
  path: string,
  others: ReadonlySet<string>,
  context: EndpointContext,
): ReplicaConfig {
  if (others.size >= MAX_REPLICAS) throw tooManyReplicas(path)
  const isTaken = (name: string): boolean => name === PRIMARY || others.has(name)
  let position = others.size + 1
  while (isTaken(`replica-${position}`)) position++

  if (!isLongForm(entry, context.kit)) {
    const name = `replica-${position}`
    return { name, weight: 1, endpoint: readEndpoint(entry, path, name, context) }
  }

  const fields = new Fields(entry, path, ['client', 'url', 'name', 'weight', 'balanced'])
  const name = readName(fields.get('name') ?? `replica-${position}`, fields.path('name'))
  if (isTaken(name)) throw invalid(fields.path('name'), `is ${quote(name)}, which is taken. Names must differ`)
  if (fields.get('client') && fields.get('url')) throw invalid(path, 'must have a client or a url, not both')
  const key = 'url' in entry && fields.get('client') === undefined ? 'url' : 'client'
  return {
    name,
    weight: fields.zeroOrMore('weight') ?? 1,
    balanced: fields.boolean('balanced'),
    endpoint: readEndpoint(fields.get(key), fields.path(key), name, context),
  }
}

/** Whether a replica or a source is given as an object of options. A driver adapter is a mistake for a client. */
export function isLongForm(value: unknown, kit: ClientKit): value is Record<string, unknown> {
  return !kit.isClient(value) && isRecord(value) && !('adapterName' in value)
}

/** Names appear in events and in status(), so a URL must not pass for one. */
export function readName(name: unknown, path: string): string {
  if (typeof name === 'string' && name.trim() !== '' && name.length <= MAX_NAME_LENGTH && !name.includes('://'))
    return name
  throw invalid(
    path,
    `must be a name: a string that is neither empty nor a URL, of at most ${MAX_NAME_LENGTH} characters`,
  )
}

function tooManyReplicas(path: string): Error {
  return invalid(path, `goes past ${MAX_REPLICAS} replicas for one source. Put them behind a balanced URL`)
}
