import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import ts from 'typescript'
import * as library from '../../../src/index.js'
import { AMBIENT, useCluster } from '../../support/cluster.js'

const db = useCluster({}, AMBIENT)

function compile(experimentalDecorators: boolean) {
  const source = readFileSync(join(__dirname, '../../fixtures/decorated.ts'), 'utf8')
  const compilerOptions = { experimentalDecorators, target: ts.ScriptTarget.ES2022, module: ts.ModuleKind.CommonJS }
  const exports: any = {}
  const load = (name: string) => (name.includes('src/index') ? library : jest.requireActual(name))
  new Function('exports', 'require', ts.transpileModule(source, { compilerOptions }).outputText)(exports, load)
  return exports.run
}

test.each([
  ['standard', false],
  ['experimental', true],
])('@Route works as a %s decorator', async (_, experimental) => {
  const sources: Record<string, any> = {}
  for (const name of ['a', 'b', 'c']) {
    const database = await db.addDatabase(name)
    sources[name] = { primary: db.connect(db.url(db.primary, database)), replicas: db.replicas(database) }
  }
  await db.catchUp()
  const prisma = db.split({ sources })
  const ask = async () => {
    const { database, name } = await prisma.server.findFirstOrThrow()
    return `${database.split('_')[0]} ${name.split('-')[0]}`
  }

  expect(await compile(experimental)(ask)).toEqual({
    byClass: 'a primary',
    byMethod: 'b primary',
    byArgument: 'c standby for c',
    badArgument: 'INVALID_ROUTE',
    static: 'a primary',
    inherited: 'a primary',
    baseUntouched: 'test standby',
    derived: ['c primary', 'b primary', 'c primary'],
    undecoratedSubclass: 'a primary',
    streamed: ['b primary', 'b primary'],
    observed: 'b primary',
    afterwards: 'test standby',
    kept: ['kept', 'Base', 'base', 'byMethod', 2],
    identity: [true, true],
    metadata: ['after', 'before', 'before'],
  })
})

test('a bad route or a bad place fails when the class is defined', () => {
  const invalid = expect.objectContaining({ code: 'INVALID_ROUTE' })
  const decorator: any = library.Route('a')
  expect(() => library.Route({ sorce: 'a' } as any)).toThrow(invalid)
  expect(() => library.Route(undefined as any)).toThrow(invalid)
  expect(() => decorator(undefined, { kind: 'field' })).toThrow(invalid)
  expect(() => decorator({}, 'field')).toThrow(invalid)
  expect(() => decorator({}, 'getter', { get() {} })).toThrow(invalid)
})
