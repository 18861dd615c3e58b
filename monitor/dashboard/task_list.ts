import type { TaskStatus } from "../types.ts";
import { byId, show, View } from "./dom.ts";
import { duration, plural, timeOfDay } from "./format.ts";

export const LIST_LIMIT = 50;

/** A list of tasks. Each keeps its row, so a click or the focus survives an update. */
export class TaskList {
  readonly view = new View("task-list");
  readonly #cancel: ((id: number) => void) | undefined;
  #rows = new Map<number, View>();

  constructor(cancel?: (id: number) => void) {
    this.#cancel = cancel;
  }

  update(tasks: TaskStatus[], stuckIds: number[], whenEmpty: string): void {
    const list = this.view.part("rows");
    const rows = new Map(
      tasks.map(({ id }) => [id, this.#rows.get(id) ?? new View("task")]),
    );
    for (const [id, row] of this.#rows) if (!rows.has(id)) row.root.remove();
    this.#rows = rows;
    [...rows.values()].forEach(({ root }, index) => {
      const there = list.children[index] ?? null;
      if (there !== root) list.insertBefore(root, there);
    });
    for (const task of tasks) {
      this.#fill(rows.get(task.id)!, task, stuckIds.includes(task.id));
    }
    const cut = tasks.length < LIST_LIMIT
      ? ""
      : `The list ends at ${LIST_LIMIT}.`;
    this.view.show("note", tasks.length ? cut : whenEmpty);
  }

  #fill(row: View, task: TaskStatus, stuck: boolean): void {
    const { id, name, state, attempt, endedAt } = task;
    const waiting = state === "queued" || state === "delayed";
    const details = [
      state === "suspended" && "suspended",
      task.group,
      task.key !== 0 && `key ${task.key}`,
      attempt > (waiting ? 0 : 1) && plural(attempt, "attempt", "attempts"),
    ];
    row.root.dataset.tone = stuck ? "bad" : "quiet";
    row.show("id", `#${id}`);
    row.show("name", name || "unnamed");
    row.part("name").classList.toggle("unnamed", !name);
    row.part("name").title = name ?? "";
    row.show("tag", stuck ? "stuck" : "");
    row.show("details", details.filter(Boolean).join(" · "));
    row.show("error", task.error ?? "");
    const elapsed = duration(waiting ? task.waitTime : task.runTime);
    row.show("time", endedAt === undefined ? elapsed : timeOfDay(endedAt));
    const button = row.part("cancel");
    button.hidden = endedAt !== undefined;
    button.setAttribute("aria-label", `Cancel task ${id}`);
    button.onclick = () => this.#confirmCancel(task);
  }

  /** Rows move under the pointer, so the question names the task that was hit. */
  #confirmCancel({ id, name = "" }: TaskStatus): void {
    const dialog = byId<HTMLDialogElement>("confirm");
    show(byId("confirm-title"), `Cancel task #${id}?`);
    show(byId("confirm-name"), name);
    byId("confirm-no").onclick = () => dialog.close();
    byId("confirm-yes").onclick = () => {
      dialog.close();
      this.#cancel?.(id);
    };
    dialog.showModal();
  }
}
