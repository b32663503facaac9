import { RwSplitError } from 'prisma-extension-rw-split'

export const heading = (text: string) => console.log(`\n${text}`)

export const line = (action: string, result: string) => console.log(`  ${action.padEnd(46)} ${result}`)

/** Such as "standby-1 x3, standby-2 x3". */
export function tally(names: readonly string[]): string {
  const distinct = [...new Set(names)].sort()
  return distinct.map((name) => `${name} x${names.filter((other) => other === name).length}`).join(', ')
}

/** For an operation that the router must refuse. Any other outcome fails the example. */
export async function refusal(operation: PromiseLike<unknown>): Promise<string> {
  try {
    await operation
  } catch (error) {
    if (error instanceof RwSplitError) return `refused: ${error.code}`
    throw error
  }
  throw new Error('The operation should have been refused.')
}
