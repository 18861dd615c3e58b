/** What a {@linkcode Heap} holds. */
export interface HeapNode {
  /** The node's place, kept by the heap: -1 while it is outside. */
  index: number;
  /** Decides between equal keys: the lower goes first. */
  readonly id: number;
}

/**
 * A binary min-heap that can re-key and remove any node in O(log n).
 *
 * The keys lie in an array of their own, so that sifting reads adjacent numbers
 * and not objects from all over memory.
 */
export class Heap<Node extends HeapNode> {
  readonly nodes: Node[] = [];
  readonly #keys: number[] = [];

  /** The node with the lowest key. */
  get first(): Node | undefined {
    return this.nodes[0];
  }

  /** The lowest key, or `Infinity` if the heap is empty. */
  get firstKey(): number {
    return this.#keys[0] ?? Infinity;
  }

  /** Adds a node, or moves one that is in the heap to a new key. */
  set(node: Node, key: number): void {
    this.#sift(node, key, node.index < 0 ? this.nodes.length : node.index);
  }

  /** Takes a node out, if it is in. */
  delete(node: Node): void {
    if (node.index < 0) return;
    const last = this.nodes.pop()!;
    const key = this.#keys.pop()!;
    if (last !== node) this.#sift(last, key, node.index);
    node.index = -1;
  }

  /** Moves a gap at `index` up or down to where `node` belongs, and fills it. */
  #sift(node: Node, key: number, index: number): void {
    const { nodes } = this;
    const keys = this.#keys;
    const start = index;
    while (index > 0) {
      const parent = (index - 1) >> 1;
      if (this.#precedes(parent, key, node)) break;
      this.#put(index, nodes[parent]!, keys[parent]!);
      index = parent;
    }
    if (index === start) {
      for (let child; (child = 2 * index + 1) < nodes.length; index = child) {
        if (
          child + 1 < nodes.length &&
          this.#precedes(child + 1, keys[child]!, nodes[child]!)
        ) child++;
        if (!this.#precedes(child, key, node)) break;
        this.#put(index, nodes[child]!, keys[child]!);
      }
    }
    this.#put(index, node, key);
  }

  #precedes(index: number, key: number, node: Node): boolean {
    const own = this.#keys[index]!;
    return own < key || (own === key && this.nodes[index]!.id < node.id);
  }

  #put(index: number, node: Node, key: number): void {
    this.nodes[index] = node;
    this.#keys[index] = key;
    node.index = index;
  }
}
