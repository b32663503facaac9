import { execFileSync, execSync } from 'node:child_process'
import { existsSync, mkdirSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { prismaEnv } from './prisma.mjs'

export function installIn(folder) {
  if (!existsSync(join(folder, 'node_modules/.package-lock.json')))
    execSync('npm ci --include=dev', { cwd: folder, stdio: 'inherit', env: prismaEnv })
}

/** Downloads a package, or builds and packs the one in a folder. It gives the path of the tarball. */
export function pack(spec) {
  const folder = 'node_modules/.cache/tarballs'
  mkdirSync(folder, { recursive: true })
  const output = execSync(`npm pack ${spec} --silent --pack-destination ${folder}`, { encoding: 'utf8' })
  return join(folder, output.trim().split('\n').at(-1))
}

export function unpack(tarball, folder) {
  rmSync(folder, { recursive: true, force: true })
  mkdirSync(folder, { recursive: true })
  execFileSync('tar', ['--extract', '--file', tarball, '--directory', folder, '--strip-components=1'])
}
