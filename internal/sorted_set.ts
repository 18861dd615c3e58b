import { Heap, type HeapNode } from "./heap.ts";
import { LinkedList, type ListNode } from "./linked_list.ts";

/** What a {@linkcode SortedSet} holds. After a change of its key, `reorder` it. */
export interface SortedNode<Node> extends HeapNode, ListNode<Node> {
  readonly key: number;
}

/** Whichever node comes first: by key, and then by id. */
export function earlier<Node extends SortedNode<Node>>(
  a: Node | undefined,
  b: Node | undefined,
): Node | undefined {
  if (!a || !b) return a ?? b;
  return (a.key === b.key ? a.id < b.id : a.key < b.key) ? a : b;
}

/**
 * Nodes by key, and then by id. Those that arrive in order, as nearly all do
 * where no keys are set, pass through a list in O(1). Only the others need a heap.
 */
export class SortedSet<Node extends SortedNode<Node>> {
  first: Node | undefined;
  readonly list: LinkedList<Node> = new LinkedList();
  heap: Heap<Node> | undefined;

  get size(): number {
    return this.list.size + (this.heap?.nodes.length ?? 0);
  }

  /** Adds a node that is in no set. */
  add(node: Node): void {
    const { newest } = this.list;
    if (newest && earlier(node, newest) === node) {
      (this.heap ??= new Heap()).set(node, node.key);
      this.first = earlier(this.first, node);
    } else {
      this.list.push(node);
      if (!newest) this.first = earlier(this.first, node);
    }
  }

  /** Removes a node that is in this set. */
  delete(node: Node): void {
    if (node.index < 0) this.list.remove(node);
    else this.heap!.delete(node);
    if (node !== this.first) return;
    this.first = earlier(this.list.oldest, this.heap?.first);
  }

  /** Moves a node of this set to the place of its new key. */
  reorder(node: Node): void {
    if (node.index < 0) {
      this.delete(node);
      this.add(node);
    } else {
      this.heap!.set(node, node.key);
      this.first = earlier(this.list.oldest, this.heap!.first);
    }
  }
}

/**
 * Yields the nodes of a set in order, each in O(log n), and leaves the set as it
 * is. It is not a method, so that a bundle without stores can leave it out.
 */
export function* inOrder<Node extends SortedNode<Node>>(
  { list, heap }: SortedSet<Node>,
): IterableIterator<Node> {
  // A node of the heap can be next only once its parent has been yielded.
  const candidates = new Heap<HeapNode & { node: Node }>();
  const offer = (node: Node | undefined) =>
    node && candidates.set({ node, id: node.id, index: -1 }, node.key);
  offer(heap?.first);
  let listed = list.oldest;
  for (let node; (node = earlier(listed, candidates.first?.node));) {
    yield node;
    if (node === listed) listed = node.newer;
    else {
      candidates.delete(candidates.first!);
      offer(heap!.nodes[2 * node.index + 1]);
      offer(heap!.nodes[2 * node.index + 2]);
    }
  }
}
