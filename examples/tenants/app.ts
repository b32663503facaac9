import express, { type ErrorRequestHandler } from 'express'
import { answerErrors, HttpError } from '../shared/http-error.js'
import { authenticate } from './api-key.js'
import type { Db } from './db.js'

declare module 'express-serve-static-core' {
  interface Locals {
    /** The client of the request's tenant. */
    db: Db
  }
}

export function createApp(prisma: Db) {
  const app = express()
  // The caller proves who they are, and never gets to name a tenant.
  app.use(async (request, response, next) => {
    const id = await authenticate(prisma, request.headers.authorization)
    if (id === undefined) throw new Unauthenticated()
    response.locals.db = prisma.$key(id)
    next()
  })
  app.use(express.json())

  app.get('/notes', async (_request, response) => {
    response.json(await response.locals.db.note.findMany({ orderBy: { id: 'desc' }, take: 20 }))
  })

  app.post('/notes', async (request, response) => {
    const text: unknown = request.body?.text
    // PostgreSQL cannot store a NUL, nor half of a surrogate pair.
    if (typeof text !== 'string' || !/^[^\0\p{Cs}]{1,1000}$/u.test(text)) {
      throw new HttpError(400, 'text must have 1 to 1000 characters.')
    }
    response.status(201).json(await response.locals.db.note.create({ data: { text } }))
  })

  return app.use(askForKey, answerErrors)
}

class Unauthenticated extends Error {}

const askForKey: ErrorRequestHandler = (error, _request, response, next) => {
  // An unknown source is a tenant that was removed just after its key was checked.
  if (!(error instanceof Unauthenticated) && error.code !== 'UNKNOWN_SOURCE') return next(error)
  response.status(401).set('www-authenticate', 'Bearer').json({ error: 'Send a valid API key.' })
}
