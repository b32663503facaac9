import { differIn } from '../freshness/position-reader.js'
import { covers } from '../freshness/position.js'
import { isRecent, type Claim } from '../freshness/requirement.js'
import type { Samples } from '../freshness/samples.js'
import { isNewer, isSuperseded } from '../freshness/succession.js'
import { readingOf, type Health } from './state.js'

/**
 * Whether a write was made on a leader that came after our primary. The token alone is believed only for a while, or
 * until every server has been asked, since the failover may have been undone.
 */
export function isOfSuccessor({ primary, servers }: Health, samples: Samples, claim: Claim, at: number): boolean {
  const { position } = claim
  const own = readingOf(primary)
  if (!position || !own?.written || samples.confirms(position)) return false
  const isBelieved = isRecent(claim, at) || servers.some((it) => it.verdict !== 'down' && !it.reading)
  if (isBelieved && own.laterStreams?.some((stream) => position.has(stream))) return true
  return servers.some((server) => {
    const other = readingOf(server)
    const reached = other?.standby ? other.replayed : other?.written
    if (!other || !reached || differIn('cluster', other, own) || !covers(reached, position)) return false
    return other.standby ? isSuperseded(own, other) : isNewer(other, own)
  })
}
