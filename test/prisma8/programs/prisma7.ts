// Usage: prisma7.ts <address> <token>. On Prisma 7, reads that user with the token, and writes another.
import { readWriteSplit, withSession } from '../../../src/index.js'
import { email, seenOn } from '../../support/ask.js'
import { connect } from '../../support/database.js'

const [address, token] = process.argv.slice(2)
const { DATABASE_URL, REPLICA_URLS } = process.env
const prisma = connect(DATABASE_URL!).$extends(
  readWriteSplit({ createClient: (url) => connect(url), replicas: REPLICA_URLS, consistency: 'eventual' }),
)

void withSession(
  async () => {
    const server = await seenOn(prisma, address!)
    const user = await prisma.user.create({ data: { email: email() } })
    console.log(JSON.stringify({ server, address: user.email, token: await prisma.$routing.token() }))
  },
  { token },
).finally(() => prisma.$disconnect())
