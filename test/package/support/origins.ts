import { symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { copyCheckout } from './checkout.js'
import { run } from './run.js'
import { readJson, sharedFolder } from './workspace.js'

export const CHECKOUT = join(__dirname, '../../..')
export const manifest = readJson(CHECKOUT, 'package.json')

/** Packed from a copy, because packing rebuilds dist. */
export function tarball() {
  const folder = sharedFolder('packed', (cwd) => {
    copyCheckout(CHECKOUT, cwd)
    symlinkSync(join(CHECKOUT, 'node_modules'), join(cwd, 'node_modules'))
    run('npm', ['pack'], { cwd })
  })
  return join(folder, `${manifest.name}-${manifest.version}.tgz`)
}

/** The repository holds no dist, so npm has to build the package. */
export function gitUrl() {
  const folder = sharedFolder('repository', (cwd) => {
    copyCheckout(CHECKOUT, cwd)
    const settings = ['user.name=Test', 'user.email=test@example.com', 'commit.gpgsign=false']
    run('git', ['init'], { cwd })
    run('git', ['add', '--all'], { cwd })
    run('git', [...settings.flatMap((setting) => ['-c', setting]), 'commit', '--message=Snapshot'], { cwd })
  })
  return `git+${pathToFileURL(folder)}`
}
