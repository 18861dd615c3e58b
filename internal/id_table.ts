/** The low bits of an id are its place in a page of 128. */
const PLACE = 127;

interface Page<T> {
  readonly firstId: number;
  readonly slots: (T | undefined)[];
  used: number;
}

/**
 * A map from integer ids to values other than `undefined`.
 *
 * Ids come in sequence, so neighbours share a page. That takes 8 bytes for each,
 * and unlike a `Map` it is not rehashed again and again as tasks come and go. The
 * price is that one task which outlives its neighbours keeps their whole page.
 */
export class IdTable<T> {
  size = 0;
  readonly #pages = new Map<number, Page<T>>();
  /** The page last written to. It is kept when empty: the next id needs it. */
  #open: Page<T> | undefined;

  /** Finds nothing, and does not throw, for an id that is not an integer. */
  get(id: number): T | undefined {
    if (!Number.isInteger(id)) return undefined;
    return this.#page(id)?.slots[id & PLACE];
  }

  /** Adds a value, or replaces the one that the id has. */
  add(id: number, value: T): void {
    let page = this.#page(id);
    if (!page) {
      if (this.#open?.used === 0) this.#pages.delete(this.#open.firstId);
      const firstId = id - (id & PLACE);
      page = this.#open = { firstId, slots: new Array(PLACE + 1), used: 0 };
      this.#pages.set(firstId, page);
    }
    if (page.slots[id & PLACE] === undefined) {
      page.used++;
      this.size++;
    }
    page.slots[id & PLACE] = value;
  }

  /** Removes an id that is in use. */
  delete(id: number): void {
    const page = this.#page(id)!;
    page.slots[id & PLACE] = undefined;
    this.size--;
    if (--page.used === 0 && page !== this.#open) {
      this.#pages.delete(page.firstId);
    }
  }

  /** Yields the values: in the order of their ids, if they were added so. */
  *[Symbol.iterator](): IterableIterator<T> {
    for (const page of this.#pages.values()) {
      for (const value of page.slots) if (value !== undefined) yield value;
    }
  }

  #page(id: number): Page<T> | undefined {
    const firstId = id - (id & PLACE);
    return this.#open?.firstId === firstId
      ? this.#open
      : this.#pages.get(firstId);
  }
}
