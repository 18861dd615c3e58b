import { Heap, type HeapNode } from "../../internal/heap.ts";

/** One stored value, which is plain data. */
export interface Row {
  readonly value: unknown;
  /** When it may be deleted, if it does not depend on another row. */
  readonly expiry: number | undefined;
}

interface ExpiryNode extends HeapNode {
  readonly key: string;
}

/** A store's data in memory: values by key, some of which expire. */
export class Table {
  /** Hears of each change, to persist it. `row` is absent for a deletion. */
  onWrite: ((key: string, row: Row | undefined) => void) | undefined;
  readonly #values = new Map<string, unknown>();
  readonly #nodes = new Map<string, ExpiryNode>();
  readonly #expiries = new Heap<ExpiryNode>();

  get size(): number {
    return this.#values.size;
  }

  /** When the next row expires, or `Infinity`. */
  get nextExpiry(): number {
    return this.#expiries.firstKey;
  }

  /** The key of a row whose time has passed, if there is one. */
  expiredKey(now: number): string | undefined {
    return this.nextExpiry <= now ? this.#expiries.first!.key : undefined;
  }

  get<T>(key: string): T | undefined {
    return this.#values.get(key) as T | undefined;
  }

  set(key: string, value: unknown, expiry?: number): void {
    this.#values.set(key, value);
    if (expiry !== undefined) {
      let node = this.#nodes.get(key);
      if (!node) this.#nodes.set(key, node = { key, id: 0, index: -1 });
      this.#expiries.set(node, expiry);
    }
    this.onWrite?.(key, { value, expiry });
  }

  delete(key: string): void {
    if (!this.#values.delete(key)) return;
    const node = this.#nodes.get(key);
    if (node) this.#expiries.delete(node);
    this.#nodes.delete(key);
    this.onWrite?.(key, undefined);
  }
}
