// All views of a client share its runtime. These marks tell our middleware and our pool which view some work came from.
import { AsyncLocalStorage } from 'node:async_hooks'
import { defineAnnotation } from '@prisma/orm-postgres/components/runtime'
import { NO_VIEW, type View } from '../core/context/view.js'

/** On a plan or an ORM call, so it holds wherever and whenever that is run. */
export const viewAnnotation = defineAnnotation<View>()({ namespace: 'rw-split', applicableTo: ['read', 'write'] })

/** Prisma takes a connection, and begins a transaction, without any plan. */
const openings = new AsyncLocalStorage<Opening>()

export interface Opening {
  view: View
}

/** Runs `open`, which makes Prisma take one connection, so that this connection belongs to the view. */
export function openOn<T>(view: View, open: () => T): T {
  return openings.run({ view }, open)
}

export function currentOpening(): Opening | undefined {
  return openings.getStore()
}

/** Only the first connection gets the view, since a transaction's callback runs in the same context, and may use any other client. */
export function takeView(opening: Opening | undefined): View {
  if (!opening) return NO_VIEW
  const { view } = opening
  opening.view = NO_VIEW
  return view
}
