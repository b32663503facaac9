// This application is written for one database. It has no session, and reads straight after it has written.
import express, { type Request } from 'express'
import type { PrismaClient } from './generated/client.js'
import { hashPassword, hashToken, isPassword, newToken } from './secrets.js'

export type Db = Pick<PrismaClient, 'user' | 'token' | 'mail'>

export const MAX_FAILED_LOGINS = 5

const tokenHashOf = (request: Request) => hashToken(request.get('authorization')?.replace(/^Bearer /, '') ?? '')

export function createApp(prisma: Db) {
  const app = express().use(express.json())

  async function issueToken(userId: number) {
    const token = newToken()
    await prisma.token.create({ data: { hash: hashToken(token), userId } })
    return { token }
  }

  app.post(['/signup', '/login'], ({ body }, response, next) => {
    if (typeof body?.email === 'string' && typeof body.password === 'string') next()
    else response.sendStatus(400)
  })

  app.post('/signup', async ({ body: { email, password } }, response) => {
    if (await prisma.user.findUnique({ where: { email } })) return response.sendStatus(409)
    const data = { email, passwordHash: await hashPassword(password), mails: { create: {} } }
    const { id } = await prisma.user.create({ data })
    return response.status(201).json(await issueToken(id))
  })

  app.post('/login', async ({ body: { email, password } }, response) => {
    const user = await prisma.user.findUnique({ where: { email } })
    if (!user) return response.sendStatus(401)
    if (user.failedLogins >= MAX_FAILED_LOGINS) return response.sendStatus(423)
    const isRight = await isPassword(password, user.passwordHash)
    await prisma.user.update({ where: { email }, data: { failedLogins: isRight ? 0 : { increment: 1 } } })
    return isRight ? response.json(await issueToken(user.id)) : response.sendStatus(401)
  })

  app.post('/logout', async (request, response) => {
    await prisma.token.deleteMany({ where: { hash: tokenHashOf(request) } })
    response.sendStatus(204)
  })

  app.get('/me', async (request, response) => {
    const token = await prisma.token.findUnique({ where: { hash: tokenHashOf(request) }, include: { user: true } })
    return token ? response.json({ email: token.user.email }) : response.sendStatus(401)
  })

  return app
}
