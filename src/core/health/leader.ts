// A leader is writable and on the newest timeline of its cluster. An address only says where to look.
import { differIn, type Reading } from '../freshness/position-reader.js'
import { hasFollowed, isNewer, isSuperseded } from '../freshness/succession.js'
import { followsPrimary, type Health, type ServerHealth } from './state.js'
import { ROLE_TRUST } from './timing.js'

type Heard = ServerHealth & { reading: Reading }

/** With `followPrimary`, nothing is sent until every server has recently said whether it leads. */
export function hasRecentRoles(health: Health, at: number): boolean {
  const isRecent = ({ verdict, judgedAt }: ServerHealth): boolean => verdict === 'down' || at - judgedAt <= ROLE_TRUST
  return !followsPrimary(health) || health.servers.every(isRecent)
}

/** Whether the primary is known to lead, and no standby is about to show otherwise. */
export function hasLeader(health: Health): boolean {
  return !followsPrimary(health) || (health.isLed && !health.servers.some(({ fork }) => fork.isInDoubt))
}

/** The server that takes the writes, or undefined while that is unclear. */
export function leaderOf(health: Health): ServerHealth | undefined {
  // After a broken connection, no other server is chosen until a probe has judged the primary.
  if (health.tenure !== undefined && !isHeard(health.primary)) return undefined
  const heard = health.servers.filter(isHeard)
  const standbys = heard.filter(({ reading }) => reading.standby)
  const [reference] = [health.servers[0]?.reading, standbys[0]?.reading].filter((it) => it !== undefined)
  const members = heard.filter(({ reading }) => !reference || isSameCluster(reading, reference))
  const writers = distinct(
    members.filter((server) => mayLead(server, health)),
    health.primary,
  )

  const incumbent = writers.find((it) => it === health.primary && health.tenure === (it.reading.instance ?? ''))
  const isFollowed = (writer: Heard): boolean =>
    !members.some(({ reading }) => reading.standby && isSuperseded(writer.reading, reading))
  const hasEqual = (writer: Heard): boolean =>
    writers.some((it) => it !== writer && !isNewer(it.reading, writer.reading) && !isNewer(writer.reading, it.reading))

  // If the primary has never failed and a standby still follows it, the promotion of another replica changes nothing.
  if (incumbent && isFollowed(incumbent) && !hasEqual(incumbent)) {
    // With no standby left, nothing shows which of two writers is meant, and a new process would take the newer.
    const isUndisputed = writers.every((it) => !isNewer(it.reading, incumbent.reading))
    return isUndisputed || health.servers.some(({ reading }) => reading?.standby) ? incumbent : undefined
  }

  const isConfirmed = (writer: Heard): boolean =>
    health.servers.every((it) => it === writer || it.verdict === 'down' || it.judgedAt >= writer.writableSince)
  // A process that saw no promotion cannot tell one by mistake from a failover that has left a standby behind.
  const configured = writers.find((it) => it === health.servers[0] && it === health.primary)
  if (configured && writers.length > 1 && isFollowed(configured) && members.some((it) => streamsFrom(configured, it)))
    return undefined

  const newest = writers.find((writer) => writers.every((it) => it === writer || isNewer(writer.reading, it.reading)))
  if (!newest || !isFollowed(newest)) return undefined
  if (!newest.reading.hasLed && writers.some((it) => it !== newest && isFollowed(it))) return undefined
  return isConfirmed(newest) ? newest : undefined
}

/** A standby that follows a new leader may still name the old timeline, so the writer must be streaming too. */
function streamsFrom({ reading: writer }: Heard, { reading, fork }: Heard): boolean {
  return writer.isStreaming === true && reading.standby && reading.term === writer.term && fork.at === undefined
}

function isHeard(server: ServerHealth): server is Heard {
  return server.verdict !== 'down' && server.reading !== undefined && server.readAt >= server.doubtedAt
}

function isSameCluster(reading: Reading, reference: Reading): boolean {
  return !differIn('database', reading, reference) && !differIn('cluster', reading, reference)
}

function mayLead(server: Heard, { servers, primary, hasWriter }: Health): boolean {
  const { reading, wasStandby, deposedBy } = server
  // Without positions, a new process has only one sign of a promotion: the server takes writes, and the primary does not.
  const seemsPromoted = reading.term === undefined ? !hasWriter && hasSteppedDown(primary) : reading.term > 0
  const wasPromoted = !reading.isFollowing && (wasStandby || (seemsPromoted && !isLogicalCopy(reading, servers)))
  // A cluster that has been made anew starts its terms again.
  const isRemade = deposedBy?.cluster && reading.cluster && deposedBy.cluster !== reading.cluster
  const isDeposed = deposedBy && !isRemade && !hasFollowed(reading, deposedBy)
  return (
    !reading.standby && !server.isBalanced && !isDeposed && (server === servers[0] || server === primary || wasPromoted)
  )
}

/** A primary that is only silent has not stepped down, since it may be waking up. */
function hasSteppedDown({ verdict, unanswered, reading }: ServerHealth): boolean {
  return verdict === 'down' ? unanswered.length === 0 : reading?.standby === true
}

/** A subscriber can be made by promoting a copy. A true successor has only the subscriptions that its cluster has. */
function isLogicalCopy({ isSubscriber, term }: Reading, servers: readonly ServerHealth[]): boolean {
  const isOfCluster = (it: ServerHealth): boolean => it === servers[0] || it.reading?.standby === true
  const ofCluster = servers.filter(isOfCluster).map((it) => it.reading?.isSubscriber)
  return isSubscriber === true && (ofCluster.includes(false) || (term === undefined && !ofCluster.includes(true)))
}

/** Two addresses can lead to one server. */
function distinct(servers: readonly Heard[], preferred: ServerHealth): Heard[] {
  const ordered = [...servers.filter((it) => it === preferred), ...servers.filter((it) => it !== preferred)]
  return ordered.filter(
    ({ reading: { instance } }, index) =>
      instance === undefined || ordered.findIndex(({ reading }) => reading.instance === instance) === index,
  )
}
