import { evaluate, samples } from '../support/samples.js'

/** Runs the sample of the manual that has this word, and gives its exports. */
export const recipe = (word: string, prisma: unknown, modules: Record<string, unknown> = {}, names = {}) =>
  evaluate(samples.find(({ code }) => code.includes(word))!.code, {
    prisma,
    isAdmin: () => true,
    ...names,
    require: (name: string) => modules[name] ?? jest.requireActual(name),
  })
