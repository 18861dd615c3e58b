/** What a {@linkcode LinkedList} holds. A node is in one list at most. */
export interface ListNode<Node> {
  older: Node | undefined;
  newer: Node | undefined;
}

/**
 * Nodes in order of arrival, any of which can leave in O(1). The links are
 * fields of the nodes, so that adding and removing one allocates nothing.
 */
export class LinkedList<Node extends ListNode<Node>> {
  size = 0;
  oldest: Node | undefined;
  newest: Node | undefined;

  /** Adds a node that is in no list. */
  push(node: Node): void {
    node.older = this.newest;
    if (this.newest) this.newest.newer = node;
    else this.oldest = node;
    this.newest = node;
    this.size++;
  }

  /** Removes a node that is in this list. */
  remove(node: Node): void {
    const { older, newer } = node;
    if (older) older.newer = newer;
    else this.oldest = newer;
    if (newer) newer.older = older;
    else this.newest = older;
    node.older = node.newer = undefined;
    this.size--;
  }

  /** Yields the nodes, oldest first. */
  *[Symbol.iterator](): IterableIterator<Node> {
    for (let node = this.oldest; node; node = node.newer) yield node;
  }
}
