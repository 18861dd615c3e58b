/** The page's script: a list of tasks, and the question before a cancel. */
export const TASK_LIST = `
const LIST_LIMIT = 50;

class TaskList {
  #parts = copyTemplate("task-list");
  #rows = new Map();
  #cancel;

  constructor(element, cancel) {
    this.#cancel = cancel;
    element.append(this.#parts.content);
  }

  // A task keeps its row, so that a click or the focus survives an update.
  update(tasks, stuckIds, whenEmpty) {
    const list = this.#parts.rows;
    const rows = new Map(
      tasks.map(({ id }) => [id, this.#rows.get(id) ?? copyTemplate("task")]),
    );
    for (const [id, row] of this.#rows) if (!rows.has(id)) row.root.remove();
    this.#rows = rows;
    [...rows.values()].forEach(({ root }, index) => {
      const there = list.children[index] ?? null;
      if (there !== root) list.insertBefore(root, there);
    });
    for (const task of tasks) {
      this.#fill(rows.get(task.id), task, stuckIds.includes(task.id));
    }
    const cut = tasks.length < LIST_LIMIT ? "" : "The list ends at " + LIST_LIMIT + ".";
    show(this.#parts.note, tasks.length ? cut : whenEmpty);
  }

  #fill(row, task, stuck) {
    const ended = task.endedAt !== undefined;
    const waiting = task.state === "queued" || task.state === "delayed";
    const details = [
      task.state === "suspended" && "suspended",
      task.group,
      task.key !== 0 && "key " + task.key,
      task.attempt > (waiting ? 0 : 1) && plural(task.attempt, "attempt", "attempts"),
    ];
    row.root.dataset.tone = stuck ? "bad" : "quiet";
    show(row.id, "#" + task.id);
    show(row.name, task.name || "unnamed");
    row.name.classList.toggle("unnamed", !task.name);
    row.name.title = task.name ?? "";
    show(row.tag, stuck ? "stuck" : "");
    show(row.details, details.filter(Boolean).join(" · "));
    show(row.error, task.error ?? "");
    const elapsed = waiting ? task.waitTime : task.runTime;
    show(row.time, ended ? timeOfDay(task.endedAt) : duration(elapsed));
    row.cancel.hidden = ended;
    row.cancel.setAttribute("aria-label", "Cancel task " + task.id);
    row.cancel.onclick = () => askToCancel(task, () => this.#cancel(task));
  }
}

// Rows move under the pointer, so the question names the task that was hit.
function askToCancel(task, cancel) {
  const dialog = byId("confirm");
  show(byId("confirm-title"), "Cancel task #" + task.id + "?");
  show(byId("confirm-name"), task.name ?? "");
  byId("confirm-no").onclick = () => dialog.close();
  byId("confirm-yes").onclick = () => {
    dialog.close();
    cancel();
  };
  dialog.showModal();
}
`;
