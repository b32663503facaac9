// Where Prisma looks for the migrations depends on its version. Its own CLI is the judge.
import { rmSync } from 'node:fs'
import { join } from 'node:path'
import { version } from 'prisma/package.json'
import { CLIENT_MODULE, createProject } from '../support/cli-project.js'
import { useCluster } from '../support/cluster.js'

const isPrisma6 = version.startsWith('6.')
const DATASOURCE = `datasource db {\n  provider = "postgresql"\n${isPrisma6 ? '  url = env("DATABASE_URL")\n' : ''}}\n`
const config = (schema?: string) =>
  `export default { schema: ${JSON.stringify(schema)}, ${isPrisma6 ? '' : 'datasource: { url: process.env.DATABASE_URL }'} }`
const db = useCluster({ standbys: 0 })

test.each([
  ['the datasource is in a subfolder', { 'prisma.config.ts': config('models'), 'models/base/db.prisma': DATASOURCE }],
  [
    'package.json names the schema',
    {
      'package.json': '{ "prisma": { "schema": "models/db.prisma" } }',
      'models/db.prisma': DATASOURCE,
      ...(!isPrisma6 && { 'prisma.config.ts': config() }),
    },
  ],
])(
  'it finds the migrations that Prisma applies when %s',
  async (_, files) => {
    const project = await createProject()
    try {
      rmSync(join(project.folder, 'prisma.config.ts'))
      for (const [file, text] of Object.entries({ 'src/db.ts': CLIENT_MODULE, ...files })) project.write(file, text)
      for (const folder of ['prisma', 'models', 'models/base'])
        project.write(`${folder}/migrations/${folder.replace('/', '_')}/migration.sql`, 'CREATE TABLE t ();')
      const DATABASE_URL = db.url(db.primary, await db.addDatabase('folder', 'SELECT 1'))
      const result = await project.run(['migrate', 'deploy', '--json', '--client', 'src/db.ts'], { DATABASE_URL })
      expect([result.code, result.json().sources]).toMatchObject([0, [{ state: 'ok', applied: { length: 1 } }]])
    } finally {
      project.remove()
    }
  },
  120_000,
)
