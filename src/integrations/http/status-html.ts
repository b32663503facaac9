import type { RoutingStatus, SourceStatus, TargetStatus } from '../../core/sources/status.js'

const STYLE = `
:root { color-scheme: light dark; --line: #8884; --quiet: #777; --up: #1a7f37; --bad: #cf222e; --warn: #9a6700 }
@media (prefers-color-scheme: dark) { :root { --quiet: #aaa; --up: #4ac26b; --bad: #ff8182; --warn: #d4a72c } }
body { font: 15px/1.5 system-ui, sans-serif; max-width: 66rem; margin: 1.5rem auto; padding: 0 1rem }
h1 { font-size: 1.4rem; margin: 0 } h2 { font-size: 1.1rem; margin: 1.5rem 0 .25rem; overflow-wrap: anywhere }
p, small, thead th { color: var(--quiet); font-weight: normal } p { margin: 0 } .reasons { margin: .4rem .6rem }
section div { overflow-x: auto } table { border-collapse: collapse; width: 100%; }
th, td { text-align: left; padding: .35rem .6rem; border-bottom: 1px solid var(--line); white-space: nowrap }
tbody th { width: 9rem; min-width: 6rem; white-space: normal; overflow-wrap: anywhere }
.number { text-align: right; font-variant-numeric: tabular-nums } .state { width: 4.5rem } .error { width: 11rem }
.replica th { padding-left: 1.5rem; font-weight: normal } meter { width: 6rem; margin-right: .4rem }
.up { color: var(--up) } .down, .promoted { color: var(--bad); font-weight: bold } .lagging { color: var(--warn); font-weight: bold }`

const HEAD = `<thead><tr><th>Target<th class="state">State<th>Share of reads<th class="number">Lag
<th>Freshness<th class="number">In flight<th class="number">Reads<th class="number">Writes<th class="number">Errors
<th class="error">Last error</thead>`

export function renderStatus({ sources }: RoutingStatus): string {
  const replicas = sources.flatMap((source) => source.replicas)
  const up = replicas.filter(({ state }) => state === 'up').length
  return `<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>Database routing</title><link rel="icon" href="data:,"><style>${STYLE}</style>
<h1>Database routing</h1>
<p>${up} of ${replicas.length} replicas in rotation. Counts are for this process.</p>
${sources.map(renderSource).join('\n')}
</html>`
}

function renderSource({ name, readOnly, primary, replicas, readsByReason }: SourceStatus): string {
  const targets = [primary, ...replicas]
  const reads = targets.reduce((sum, { counts }) => sum + counts.reads, 0)
  return `<section><h2>${escape(name)}${readOnly ? ' <small>read-only</small>' : ''}</h2>
<div><table>${HEAD}<tbody>${targets.map((target) => renderTarget(target, reads)).join('')}</table></div>
${renderReasons(readsByReason)}</section>`
}

function renderReasons(readsByReason: SourceStatus['readsByReason']): string {
  const reasons = Object.entries(readsByReason).sort(([, a], [, b]) => b - a)
  const list = reasons.map(([reason, count]) => `${reason} ${count.toLocaleString('en')}`).join(' · ')
  return list && `<p class="reasons">Reads by reason: ${list}</p>`
}

function renderTarget(target: TargetStatus, allReads: number): string {
  const { name, role, state, lagMs, freshness, inFlight, counts, lastError } = target
  const share = allReads === 0 ? 0 : Math.round((100 * counts.reads) / allReads)
  const numbers = [inFlight, counts.reads, counts.writes, counts.errors]
  const error = lastError && `${escape(lastError.kind)} <small>${escape(lastError.code ?? '')}</small>`
  return `<tr class="${role}"><th scope="row">${escape(name)}<td class="${state}">${state}
<td><meter max="100" value="${share}"></meter>${share}%<td class="number">${lagMs === null ? '–' : duration(lagMs)}
<td>${freshness ?? '–'}${numbers.map((count) => `<td class="number">${count.toLocaleString('en')}`).join('')}
<td${lastError ? ` title="${lastError.at}"` : ''}>${error ?? '–'}`
}

function duration(ms: number): string {
  return ms < 1000 ? `${ms} ms` : `${(ms / 1000).toFixed(1)} s`
}

function escape(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`)
}
