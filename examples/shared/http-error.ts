import type { ErrorRequestHandler } from 'express'
import { UnavailableError } from 'prisma-extension-rw-split'

/** An error whose message the caller may see. Express's body parser marks its own with the same two fields. */
export class HttpError extends Error {
  readonly status: number
  readonly expose = true

  constructor(status: number, message: string) {
    super(message)
    this.status = status
  }
}

export const answerErrors: ErrorRequestHandler = (error, _request, response, next) => {
  if (response.headersSent) return next(error)
  // The router's URIError, for a path that cannot be decoded, has a status and no `expose`.
  if (error.expose || error instanceof URIError)
    return void response.status(error.status ?? 400).json({ error: error.message })
  console.error(error)
  if (error instanceof UnavailableError) response.status(503).json({ error: 'Try again shortly.' })
  else response.status(500).json({ error: 'Internal error.' })
}
