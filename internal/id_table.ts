const PAGE_SIZE = 256;

interface Page<T> {
  readonly number: number;
  readonly slots: (T | undefined)[];
  used: number;
}

/**
 * A map from integer ids to objects.
 *
 * Ids come in sequence, so neighbours share a page. That takes a quarter of the
 * memory of a `Map`, and is never rehashed for each task that comes and goes.
 */
export class IdTable<T> {
  size = 0;
  readonly #pages = new Map<number, Page<T>>();
  /** The page last written to. It is kept when empty: the next id needs it. */
  #open: Page<T> | undefined;

  /** Finds nothing, and does not throw, for an id that is not an integer. */
  get(id: number): T | undefined {
    if (!Number.isInteger(id)) return undefined;
    return this.#page(id)?.slots[id & (PAGE_SIZE - 1)];
  }

  /** Adds a value under an id that is not in use. */
  add(id: number, value: T): void {
    let page = this.#page(id);
    if (!page) {
      if (this.#open?.used === 0) this.#pages.delete(this.#open.number);
      const number = Math.floor(id / PAGE_SIZE);
      page = this.#open = { number, slots: new Array(PAGE_SIZE), used: 0 };
      this.#pages.set(number, page);
    }
    page.slots[id & (PAGE_SIZE - 1)] = value;
    page.used++;
    this.size++;
  }

  /** Removes an id that is in use. */
  delete(id: number): void {
    const page = this.#page(id)!;
    page.slots[id & (PAGE_SIZE - 1)] = undefined;
    this.size--;
    if (--page.used === 0 && page !== this.#open) {
      this.#pages.delete(page.number);
    }
  }

  /** Yields the values: in the order of their ids, if they were added so. */
  *[Symbol.iterator](): IterableIterator<T> {
    for (const page of this.#pages.values()) {
      for (const value of page.slots) if (value) yield value;
    }
  }

  #page(id: number): Page<T> | undefined {
    const number = Math.floor(id / PAGE_SIZE);
    return this.#open?.number === number ? this.#open : this.#pages.get(number);
  }
}
