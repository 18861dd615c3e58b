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

  /**
   * Fills the gap at `index` with `node`, and restores the order. The gap sinks
   * to a leaf and then rises, as most nodes belong near the leaves: that takes
   * half the comparisons of stopping on the way down.
   */
  #sift(node: Node, key: number, index: number): void {
    const { nodes } = this;
    const keys = this.#keys;
    for (let child; (child = 2 * index + 1) < nodes.length; index = child) {
      if (child + 1 < nodes.length) {
        // Adding the outcome spares the processor a branch that it cannot predict.
        child += +(keys[child + 1] === keys[child]
          ? nodes[child + 1]!.id < nodes[child]!.id
          : keys[child + 1]! < keys[child]!);
      }
      (nodes[index] = nodes[child]!).index = index;
      keys[index] = keys[child]!;
    }
    while (index > 0) {
      const parent = (index - 1) >> 1;
      if (
        keys[parent] === key ? nodes[parent]!.id < node.id : keys[parent]! < key
      ) break;
      (nodes[index] = nodes[parent]!).index = index;
      keys[index] = keys[parent]!;
      index = parent;
    }
    (nodes[index] = node).index = index;
    keys[index] = key;
  }
}
