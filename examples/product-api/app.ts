import express, { type ErrorRequestHandler } from 'express'
import { answerErrors, HttpError } from '../shared/http-error.js'
import type { Db } from './db.js'
import { readChanges, readNumber, readProduct } from './input.js'

export function createApp(prisma: Db) {
  const app = express()
  app.use(express.json())

  app.get('/products', async ({ query: { after = '0', limit = '20' } }, response) => {
    const where = { id: { gt: readNumber(after, 'after') } }
    const take = readNumber(limit, 'limit', 100)
    response.json(await prisma.product.findMany({ where, take, orderBy: { id: 'asc' } }))
  })

  app.get('/products/:id', async ({ params }, response) => {
    response.json(await prisma.product.findUniqueOrThrow({ where: { id: readNumber(params.id, 'id') } }))
  })

  app.post('/products', async ({ body }, response) => {
    const product = await prisma.product.create({ data: readProduct(body) })
    response.status(201).location(`/products/${product.id}`).json(product)
  })

  app.patch('/products/:id', async ({ params, body }, response) => {
    response.json(await prisma.product.update({ where: { id: readNumber(params.id, 'id') }, data: readChanges(body) }))
  })

  app.delete('/products/:id', async ({ params }, response) => {
    await prisma.product.delete({ where: { id: readNumber(params.id, 'id') } })
    response.status(204).end()
  })

  return app.use(translatePrismaErrors, answerErrors)
}

const translatePrismaErrors: ErrorRequestHandler = (error, _request, _response, next) => {
  if (error.code === 'P2025') next(new HttpError(404, 'There is no such product.'))
  else if (error.code === 'P2002') next(new HttpError(409, 'Another product has this sku.'))
  else next(error)
}
