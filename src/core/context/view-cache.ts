/** Names come from outside, so there may be any number of them, of any length. */
const MAX_VIEWS = 2048
const MAX_NAME_LENGTH = 300

/** Keeps views by name, since making one takes a good part of the time of a read. */
export class ViewCache<Client> {
  readonly #views = new Map<string, Client>()

  get(name: string): Client | undefined {
    return this.#views.get(name)
  }

  set(name: string, view: Client): Client {
    if (this.#views.size >= MAX_VIEWS) this.#views.clear()
    if (name.length <= MAX_NAME_LENGTH) this.#views.set(name, view)
    return view
  }
}
