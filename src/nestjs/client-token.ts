/**
 * A base for a class that is both the injection token and the type of an extended client, which has no class of its
 * own. The class is never constructed: Nest injects the client in its place.
 *
 * @example
 * class Database extends ClientToken<ReturnType<typeof createClient>>() {}
 */
export function ClientToken<Client extends object>(): new () => Client {
  return class {
    constructor() {
      throw new TypeError(
        'This class is only a token. Give it to RwSplitModule as `provide`, and list it nowhere else.',
      )
    }
  } as new () => Client
}
