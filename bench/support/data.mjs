export const USERS = 10_000

export const idOf = (index) => (index % USERS) + 1

export class WrongAnswer extends Error {}

export function check(condition, what) {
  if (!condition) throw new WrongAnswer(`Expected ${what}.`)
}
