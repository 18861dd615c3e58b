/**
 * A first-in, first-out list of items whose ids rise.
 *
 * It needs no index and no node for each item: an item that leaves is replaced
 * by its id, so the array stays sorted and a binary search finds the others.
 */
export class Lane<T extends { readonly id: number }> {
  length = 0;
  /** The id of the newest item. Until the lane empties, the next is higher. */
  lastId = 0;
  #slots: (T | number)[] = [];
  #head = 0;

  /** The oldest item. */
  get first(): T | undefined {
    return this.length ? this.#slots[this.#head] as T : undefined;
  }

  push(item: T): void {
    if (this.length++ === 0 && item.id <= this.lastId) {
      this.#slots = [];
      this.#head = 0;
    }
    this.lastId = item.id;
    this.#slots.push(item);
  }

  /** Takes out the oldest item. */
  shift(): T | undefined {
    return this.length ? this.#takeAt(this.#head) : undefined;
  }

  has(id: number): boolean {
    return this.#find(id) >= 0;
  }

  /** Takes out the item with this id. */
  take(id: number): T | undefined {
    const index = this.#find(id);
    return index < 0 ? undefined : this.#takeAt(index);
  }

  /** The items, oldest first. */
  toArray(): T[] {
    return this.#slots.filter((slot) => typeof slot !== "number");
  }

  #find(id: number): number {
    if (typeof id !== "number" || id > this.lastId) return -1;
    let low = this.#head;
    let high = this.#slots.length - 1;
    // While no id has been skipped, the first guess is right.
    let guess = Math.max(low, high - Math.floor(this.lastId - id));
    for (; low <= high; guess = (low + high) >> 1) {
      const slot = this.#slots[guess]!;
      const found = typeof slot === "number" ? slot : slot?.id;
      if (found === id) return slot === id ? -1 : guess;
      if (found < id) low = guess + 1;
      else high = guess - 1;
    }
    return -1;
  }

  #takeAt(index: number): T {
    const slots = this.#slots;
    const item = slots[index] as T;
    slots[index] = item.id;
    if (--this.length * 4 + 256 < slots.length) {
      this.#slots = this.toArray();
      this.#head = 0;
    } else if (this.length === 0) {
      this.#head = slots.length;
    } else {
      while (typeof slots[this.#head] === "number") this.#head++;
    }
    return item;
  }
}
