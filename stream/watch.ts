// How streams listen to signals and dispatches, which may outlive them. Each of
// those gets one listener, however many streams share it.

import type { Dispatch, TaskInfo } from "../mod.ts";

/** A stream, as its dispatch sees it. Any Workers request may make the calls. */
export interface Watcher {
  /** Whether it has an unfinished task in the dispatch. */
  busy(): boolean;
  changed(): void;
  retrying(task: TaskInfo): void;
}

/** The members that listen to one target. */
class Audience<Member> {
  readonly members = new Set<Member>();
  readonly #listen: (members: Set<Member>) => () => void;
  #unlisten: (() => void) | undefined;

  constructor(listen: (members: Set<Member>) => () => void) {
    this.#listen = listen;
  }

  add(member: Member): void {
    if (this.members.size === 0) this.#unlisten = this.#listen(this.members);
    this.members.add(member);
  }

  delete(member: Member): void {
    if (this.members.delete(member) && !this.members.size) this.#unlisten!();
  }
}

/** The streams on one dispatch. */
export class Watchers extends Audience<Watcher> {
  #sweepAt = 16;

  /**
   * Makes sure that a stream which adds a task is a member. One that is dropped
   * half way, or whose request has ended, never says that it leaves. So those
   * with no task are swept out whenever the number has doubled.
   */
  override add(watcher: Watcher): void {
    if (this.members.has(watcher)) return;
    if (this.members.size >= this.#sweepAt) {
      for (const other of this.members) if (!other.busy()) this.delete(other);
      this.#sweepAt = 2 * this.members.size + 16;
    }
    super.add(watcher);
  }
}

const byDispatch = new WeakMap<Dispatch, Watchers>();
const bySignal = new WeakMap<AbortSignal, Audience<() => void>>();

/** Gives the streams on a dispatch. */
export function watchersOf(dispatch: Dispatch): Watchers {
  const watchers = byDispatch.get(dispatch) ?? new Watchers((all) => {
    const stops = [
      dispatch.on("changed", () => all.forEach((one) => one.changed())),
      dispatch.on("retrying", (task) => all.forEach((w) => w.retrying(task))),
    ];
    return () => stops.forEach((stop) => stop());
  });
  byDispatch.set(dispatch, watchers);
  return watchers;
}

/** Calls back when `signal` aborts, until the function that it returns is called. */
export function watchSignal(
  signal: AbortSignal,
  callback: () => void,
): () => void {
  const audience = bySignal.get(signal) ?? new Audience<() => void>((all) => {
    const tellAll = () => all.forEach((tell) => tell());
    signal.addEventListener("abort", tellAll);
    return () => signal.removeEventListener("abort", tellAll);
  });
  bySignal.set(signal, audience);
  audience.add(callback);
  return () => audience.delete(callback);
}
