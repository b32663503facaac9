export interface Contract {
  readonly profileHash?: string
  readonly storage: { readonly storageHash: string }
  readonly domain: { readonly namespaces: Record<string, { readonly models: Record<string, Model> }> }
}

interface Model {
  readonly base?: unknown
  readonly storage: { readonly namespaceId?: string; readonly table?: string }
}

export interface Table {
  readonly name?: string
  readonly namespaceId?: string
}

const modelsByTable = new WeakMap<Contract, Map<string, string>>()

export function modelOf({ name, namespaceId = 'public' }: Table, contract: Contract): string | undefined {
  let models = modelsByTable.get(contract)
  if (!models) modelsByTable.set(contract, (models = listModels(contract)))
  return models.get(`${namespaceId}.${name}`)
}

function listModels({ domain }: Contract): Map<string, string> {
  const all = Object.values(domain.namespaces).flatMap(({ models }) => Object.entries(models))
  const models = new Map<string, string>()
  for (const [model, { base, storage }] of all) {
    const table = `${storage.namespaceId}.${storage.table}`
    // A variant may share the table of its base.
    if (base === undefined || !models.has(table)) models.set(table, model)
  }
  return models
}
