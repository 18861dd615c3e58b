import type { Snapshot, TaskStatus } from "../types.ts";
import { type ApiError, call } from "./api.ts";
import { diagnose } from "./diagnosis.ts";
import { show, View } from "./dom.ts";
import { duration, number } from "./format.ts";
import { Plot } from "./plot.ts";
import { LIST_LIMIT, TaskList } from "./task_list.ts";

/** The throughput is plotted over this many updates. Over one, it is too jumpy. */
const SMOOTHING = 3;

type Lists = Record<"unfinished" | "failures", TaskStatus[]>;
type Count = "suspended" | "retried" | "cancelled" | "abandoned";

/** The figures and controls of one dispatch. */
export class Card {
  readonly name: string;
  readonly view = new View("card");
  readonly link = document.createElement("a");
  readonly #path: string;
  readonly #refresh: () => void;
  readonly #maxGo = this.view.part<HTMLInputElement>("maxGo");
  readonly #throughputPlot = new Plot(
    "Throughput",
    ({ value, failed }) =>
      `${number(value)}/s${failed ? `, ${number(failed)} failing` : ""}`,
  );
  readonly #lengthPlot = new Plot(
    "Length",
    ({ value }) => `${number(value)} waiting`,
  );
  readonly #unfinished = new TaskList((id) =>
    this.#change(`/tasks/${id}`, "DELETE")
  );
  readonly #failures = new TaskList();
  #tab = "running";
  #samples: Record<"time" | "ended" | "failed", number>[] = [];
  /** Whether the field holds a maxGo that is not sent yet. Updates leave it alone. */
  #edited = false;
  #now!: Snapshot;

  constructor(name: string, refresh: () => void) {
    const { view } = this;
    this.name = name;
    this.#path = view.root.id = `dispatches/${encodeURIComponent(name)}`;
    this.#refresh = refresh;
    this.link.href = `#${this.#path}`;
    view.show("name", name);
    view.root.setAttribute("aria-label", name);
    view.part("trends").prepend(
      this.#throughputPlot.view.root,
      this.#lengthPlot.view.root,
    );
    view.part("unfinished").append(this.#unfinished.view.root);
    view.part("failures").append(this.#failures.view.root);

    this.#maxGo.oninput = () => this.#setEdited(true);
    this.#maxGo.onkeydown = ({ key }) => {
      if (key !== "Escape") return;
      view.show("error", "");
      this.#setEdited(false);
    };
    view.part("resize").onsubmit = (event) => {
      event.preventDefault();
      this.#resize(this.#maxGo.value.trim());
    };
    view.part("toggle").onclick = () =>
      this.#change("", "PATCH", { started: !this.#now.started });
    const tabs = view.part("tabs").querySelectorAll("button");
    for (const tab of tabs) {
      tab.onclick = () => {
        this.#tab = tab.value;
        for (const other of tabs) other.ariaPressed = `${other === tab}`;
        refresh();
      };
    }
  }

  /** Fetches the lists that go with a snapshot, except those known to be empty. */
  async load(now: Snapshot): Promise<Lists> {
    const path = `${this.#path}/tasks?limit=${LIST_LIMIT}&state=`;
    const list = (state: string, count: number) =>
      count ? call<TaskStatus[]>(path + state) : [];
    const running = this.#tab === "running";
    const [failures, tasks, suspended] = await Promise.all([
      list("failed", now.failed),
      list(this.#tab, running ? now.running : now.length),
      list("suspended", running ? now.suspended : 0),
    ]);
    const unfinished = [...tasks, ...suspended];
    if (running) unfinished.sort((a, b) => b.runTime! - a.runTime!);
    return { failures, unfinished: unfinished.slice(0, LIST_LIMIT) };
  }

  update(snapshot: Snapshot, lists: Lists, time: number): void {
    const { view } = this;
    // An infinite maxGo arrives as a string.
    const now = this.#now = { ...snapshot, maxGo: Number(snapshot.maxGo) };
    const [label, tone, text] = diagnose(now);
    view.show("badge", label, tone);
    view.show("diagnosis", text, tone);
    show(this.link, `${this.name} · ${label}`, tone);
    const toggle = view.part<HTMLButtonElement>("toggle");
    show(toggle, now.started ? "Stop" : "Start");
    // Stopping a closed dispatch is no pause: it cancels the waiting tasks.
    toggle.disabled = now.closed && now.started;
    toggle.classList.toggle("primary", !now.started);
    this.#setEdited(this.#edited);
    this.#showFigures(now);
    this.#plot(now, time);

    const { unfinished, failures } = lists;
    this.#unfinished.update(unfinished, now.stuck, `No task is ${this.#tab}.`);
    const none = now.failed
      ? "None is left in the history."
      : "No task has failed.";
    this.#failures.update(failures, [], none);
    const inUse = now.throughput || now.running || unfinished.length ||
      failures.length;
    view.root.classList.toggle("unused", !inUse);
  }

  #showFigures(now: Snapshot): void {
    const { view } = this;
    const { running, maxGo, rate, failed, stuckCount } = now;
    const counts = (...fields: Count[]) =>
      fields.filter((field) => now[field])
        .map((field) => `${number(now[field])} ${field}`);
    const tile = (name: string, value: number, notes: string[], bad = 0) => {
      view.show(name, number(value), bad ? "bad" : undefined);
      view.show(`${name}Note`, notes.join(", "));
    };
    view.show("running", `${number(running)} / ${number(maxGo)}`);
    const share = running && Math.min(1, running / maxGo);
    view.part("meter").style.width = `${100 * share}%`;
    const peak = `peak ${number(now.maxLength)}`;
    tile("length", now.length, [peak, ...counts("suspended")]);
    const limit = rate &&
      `limit ${number(rate.limit)} in ${duration(rate.interval)}`;
    tile("throughput", now.throughput, [limit ?? "over 10 s"]);
    tile("succeeded", now.succeeded, [`of ${number(now.enqueued)}`]);
    tile("failed", failed, counts("retried", "cancelled"), failed);
    tile("stuck", stuckCount, counts("abandoned"), stuckCount);
    for (const kind of ["wait", "run"] as const) {
      for (const rank of ["p50", "p90", "p99"] as const) {
        view.show(kind + rank, duration(now[kind]?.[rank]));
      }
    }
  }

  #plot(
    { succeeded, failed, length, throughput }: Snapshot,
    time: number,
  ): void {
    const ended = succeeded + failed;
    const last = this.#samples.at(-1);
    // Counts go back when the program restarts, and time when the clock is set.
    if (
      last && (ended < last.ended || failed < last.failed || time < last.time)
    ) {
      this.#samples = [];
    } else if (last && time - last.time < 500) return;
    const [first] = this.#samples;
    const seconds = first ? (time - first.time) / 1000 : 0;
    this.#throughputPlot.add({
      time,
      value: first ? (ended - first.ended) / seconds : throughput,
      failed: first ? (failed - first.failed) / seconds : 0,
    });
    this.#lengthPlot.add({ time, value: length, failed: 0 });
    this.#samples.push({ time, ended, failed });
    this.#samples = this.#samples.slice(-SMOOTHING);
  }

  #setEdited(edited: boolean): void {
    this.#edited = edited;
    this.view.part<HTMLButtonElement>("set").disabled = !edited;
    if (!edited) this.#maxGo.value = `${this.#now.maxGo}`;
  }

  async #resize(text: string): Promise<void> {
    // Other text is sent as it is, so that the monitor says what it accepts.
    let maxGo = /^\d{1,15}$/.test(text) ? Number(text) : text;
    if (/^(inf|infinity|∞)$/i.test(text)) maxGo = "Infinity";
    const answer = await this.#change<Snapshot>("", "PATCH", { maxGo });
    if (!answer) return;
    this.#now.maxGo = Number(answer.maxGo);
    if (this.#maxGo.value.trim() === text) this.#setEdited(false);
  }

  #change<T>(path: string, method: string, body?: object): Promise<T | void> {
    this.view.show("error", "");
    return call<T>(this.#path + path, method, body)
      .catch((error: ApiError) => this.view.show("error", error.message))
      .finally(this.#refresh);
  }
}
