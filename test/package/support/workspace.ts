import { chmodSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'

// Jest's own limit cannot interrupt a command, and an install takes longer than it.
jest.setTimeout(900_000)

let root = process.env.TEST_WORKSPACE

// `npm run test:package` gives all suites one folder. Run by Jest alone, each makes its own.
if (root === undefined) {
  beforeAll(() => chmodSync((root = mkdtempSync(join(tmpdir(), 'rw-split-workspace-'))), 0o711))
  afterAll(() => rmSync(root!, { recursive: true, force: true }))
}

/** A folder outside the checkout that `fill` prepares once for all suites. A failure is also remembered. */
export function sharedFolder(name: string, fill: (folder: string) => void): string {
  const folder = join(root!, name)
  const failure = `${folder}.failure`
  if (existsSync(failure)) throw new Error(readFileSync(failure, 'utf8'))
  if (existsSync(folder)) return folder
  mkdirSync(folder)
  try {
    fill(folder)
  } catch (error) {
    writeFileSync(failure, String(error))
    throw error
  }
  return folder
}

export const newFolder = () => mkdtempSync(join(root!, 'scratch-'))

export function write(path: string, content: string | object) {
  mkdirSync(dirname(path), { recursive: true })
  writeFileSync(path, typeof content === 'string' ? content : JSON.stringify(content, null, 2))
}

export const readJson = (...path: string[]) => JSON.parse(readFileSync(join(...path), 'utf8'))
