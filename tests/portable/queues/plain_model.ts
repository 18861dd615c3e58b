// The rules of a `GroupQueue`, as filters and sums over plain lists. Amounts
// are whole numbers here, so that the model itself cannot drift.

export const TOTAL = Symbol("total");

const sum = (list) => list.reduce((sum, { amount }) => sum + amount, 0);
const inOrder = (a, b) => a.key - b.key || a.id - b.id;

/**
 * Each group, and the `TOTAL`, is a scope with the limits `maxGo`, `starts` and
 * `tokens` in a window of `interval`, and `bytes` in flight.
 */
export class PlainModel {
  /** The tasks in the queue: `{ id, key, group, cost, resuming }`. */
  waiting = [];
  /** The tasks that hold a slot. */
  running = [];
  /** The limits of each scope. */
  limits = {};
  pauses = {};
  /** The cost of each task's latest start, with its charges of tokens. */
  #latest = new Map();
  #charges = [];
  #ended = new Set();

  #recent(scope, name) {
    const { interval } = this.limits[scope];
    this.#charges = this.#charges.filter((charge) =>
      charge.scope !== scope || charge.at + interval > Date.now()
    );
    return this.#charges.filter((charge) =>
      charge.scope === scope && charge.name === name
    );
  }

  #charge({ group }, name, amount) {
    const charges = [group, TOTAL].map((scope) => (
      { scope, name, amount, at: Date.now() }
    ));
    this.#charges.push(...charges);
    return charges;
  }

  #costOf({ id, cost, resuming }) {
    return resuming ? this.#latest.get(id).cost : cost;
  }

  runningIn(scope) {
    return this.running.filter(({ group }) => [group, TOTAL].includes(scope));
  }

  spent(scope, name) {
    if (name !== "bytes") return sum(this.#recent(scope, name));
    return sum(
      this.runningIn(scope)
        .map(({ id }) => ({ amount: this.#latest.get(id).cost.bytes })),
    );
  }

  #fits(scope, name, amount) {
    const spent = this.spent(scope, name);
    return !amount || !spent || spent + amount <= this.limits[scope][name];
  }

  /** Whether a scope has a slot for a task, and the bytes that go with it. */
  canHold(scope, task) {
    return this.runningIn(scope).length < this.limits[scope].maxGo &&
      this.#fits(scope, "bytes", this.#costOf(task).bytes);
  }

  /** Whether the windows of a scope let a task pass. */
  windowsAllow(scope, { resuming, cost }) {
    return resuming ||
      (this.#fits(scope, "starts", 1) &&
        this.#fits(scope, "tokens", cost.tokens));
  }

  /** The tasks of a group that the group would give out, the best first. */
  #offers(group) {
    const tasks = this.waiting.filter((task) => task.group === group);
    const [first] = tasks.sort(inOrder);
    if (this.pauses[group] > Date.now() || !this.canHold(group, first)) {
      return [];
    }
    const resuming = tasks.find((task) => task.resuming);
    return [first, resuming].filter((task) =>
      task && this.canHold(group, task) && this.windowsAllow(group, task)
    );
  }

  /** The first offer of each group that passes `test`, for the lowest key. */
  heads(test = () => true) {
    const groups = new Set(this.waiting.map(({ group }) => group));
    const heads = [...groups]
      .flatMap((group) => this.#offers(group).find(test) ?? []);
    const lowest = Math.min(...heads.map(({ key }) => key));
    return heads.filter(({ key }) => key === lowest);
  }

  /**
   * What `dequeue` may return now. There is an answer for each group that ties,
   * as the model does not know whose turn it is.
   */
  answers() {
    const ifHeld = (task) => this.canHold(TOTAL, task) ? task : undefined;
    const orNone = (tasks) => tasks.length ? tasks : [undefined];
    return orNone(
      this.heads().flatMap((head) =>
        ifHeld(head) && !this.windowsAllow(TOTAL, head)
          ? orNone(this.heads((task) => task.resuming).map(ifHeld))
          : [ifHeld(head)]
      ),
    );
  }

  take(task) {
    this.waiting.splice(this.waiting.indexOf(task), 1);
    this.running.push(task);
    if (task.resuming) return;
    this.#charge(task, "starts", 1);
    const charges = this.#charge(task, "tokens", task.cost.tokens);
    this.#latest.set(task.id, { ...task, cost: { ...task.cost }, charges });
  }

  end(id) {
    this.#ended.add(id);
  }

  setLimits(scope, limits) {
    // A longer interval does not bring back what has expired.
    if (this.limits[scope]) this.#recent(scope);
    this.limits[scope] = limits;
  }

  setCost(id, name, amount) {
    const start = this.#latest.get(id);
    if (!start) return false;
    const { group, cost, charges } = start;
    const stillCounts = this.running.some((task) => task.id === id) ||
      charges.some((charge) =>
        this.#recent(charge.scope, "tokens").includes(charge)
      );
    if (this.#ended.has(id) && !stillCounts) return false;
    const change = amount - cost[name];
    cost[name] = amount;
    if (name === "bytes") return true;
    if (change > 0) charges.unshift(...this.#charge(start, name, change));
    for (const scope of change < 0 ? [group, TOTAL] : []) {
      let refund = -change;
      for (const charge of charges.filter((one) => one.scope === scope)) {
        const part = Math.min(refund, charge.amount);
        charge.amount -= part;
        refund -= part;
      }
    }
    return true;
  }
}
