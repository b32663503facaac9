import { readFileSync } from 'node:fs'
import { arch, availableParallelism, cpus, loadavg, totalmem, type } from 'node:os'

const versionAt = (folder) => JSON.parse(readFileSync(new URL(`../../${folder}/package.json`, import.meta.url))).version
const installed = (name) => `${name} ${versionAt(`node_modules/${name}`)}`

export async function describeMachine({ primary }) {
  const [{ server_version: postgres }] = await primary.query('SHOW server_version')
  const packages = ['@prisma/client', '@prisma/adapter-pg', 'pg', '@prisma/extension-read-replicas'].map(installed)
  return [
    `- Hardware: ${cpus()[0]?.model.trim()}, ${availableParallelism()} cores, ${Math.round(totalmem() / 2 ** 30)} GiB, ` +
      `${type()} ${arch()}. Load average at the start: ${loadavg()[0].toFixed(2)}.`,
    `- Versions: prisma-extension-rw-split ${versionAt('.')} (CommonJS build), Node ${process.versions.node}, ` +
      `PostgreSQL ${postgres}, ${packages.join(', ')}.`,
    '- The clients and all servers share this machine, and talk over loopback. `fsync` is off.',
  ].join('\n')
}
