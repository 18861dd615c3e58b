/** The page's script: the figures and controls of one dispatch. */
export const CARD = `
// A single second is too jumpy for the plot of the throughput.
const SMOOTHING = 3;

class Card {
  #parts = copyTemplate("card");
  #path;
  #refresh;
  #throughputPlot = new Plot(
    this.#parts.throughputPlot,
    "Throughput",
    ({ value, failed }) =>
      figure(value) + "/s" + (failed ? ", " + figure(failed) + " failing" : ""),
  );
  #lengthPlot = new Plot(
    this.#parts.lengthPlot,
    "Length",
    ({ value }) => figure(value) + " waiting",
  );
  #unfinished = new TaskList(
    this.#parts.unfinished,
    ({ id }) => this.#change("/tasks/" + id, "DELETE"),
  );
  #failures = new TaskList(this.#parts.failures);
  #tab = "running";
  // The latest counts, from which the throughput is plotted.
  #samples = [];
  // Whether the field holds a maxGo that is not yet sent. Updates spare it.
  #edited = false;
  #now;

  element = this.#parts.root;
  link = document.createElement("a");

  constructor(name, refresh) {
    const parts = this.#parts;
    this.name = name;
    this.#path = "dispatches/" + encodeURIComponent(name);
    this.#refresh = refresh;
    show(parts.name, name);
    this.element.setAttribute("aria-label", name);
    this.element.id = this.#path;
    this.link.href = "#" + this.#path;

    parts.maxGo.oninput = () => this.#setEdited(true);
    parts.maxGo.onkeydown = ({ key }) => {
      if (key !== "Escape") return;
      show(parts.error, "");
      this.#setEdited(false);
    };
    parts.resize.onsubmit = (event) => {
      event.preventDefault();
      this.#resize(parts.maxGo.value.trim());
    };
    parts.toggle.onclick = () =>
      this.#change("", "PATCH", { started: !this.#now.started });
    for (const tab of parts.tabs.children) tab.onclick = () => this.#open(tab);
  }

  // Fetches the lists that go with a snapshot, and spares the empty ones.
  async load(now) {
    const list = (state, count) =>
      count ? call(this.#path + "/tasks?limit=" + LIST_LIMIT + "&state=" + state) : [];
    const running = this.#tab === "running";
    const [failures, tasks, suspended] = await Promise.all([
      list("failed", now.failed),
      list(this.#tab, running ? now.running : now.length),
      list("suspended", running && now.suspended),
    ]);
    const unfinished = [...tasks, ...suspended];
    if (running) unfinished.sort((a, b) => b.runTime - a.runTime);
    return { failures, unfinished: unfinished.slice(0, LIST_LIMIT) };
  }

  update(snapshot, lists, time) {
    const parts = this.#parts;
    const now = this.#now = { ...snapshot, maxGo: Number(snapshot.maxGo) };
    const { label, tone, text } = diagnose(now);
    show(parts.badge, label, tone);
    show(parts.diagnosis, text, tone);
    show(this.link, this.name + " · " + label, tone);
    show(parts.toggle, now.started ? "Stop" : "Start");
    // Stopping a closed dispatch is no pause: it cancels the waiting tasks.
    parts.toggle.disabled = now.closed && now.started;
    parts.toggle.classList.toggle("primary", !now.started);
    this.#setEdited(this.#edited);
    this.#showFigures(now);
    this.#plot(now, time);

    const { unfinished, failures } = lists;
    this.#unfinished.update(unfinished, now.stuck, "No task is " + this.#tab + ".");
    const none = now.failed ? "None is left in the history." : "No task has failed.";
    this.#failures.update(failures, [], none);
    const quiet = !now.throughput && !now.running;
    this.element.classList.toggle("bare", quiet && !unfinished.length && !failures.length);
  }

  #showFigures(now) {
    const parts = this.#parts;
    const counts = (...fields) =>
      fields.filter((field) => now[field])
        .map((field) => figure(now[field]) + " " + field).join(", ");
    show(parts.running, figure(now.running) + " / " + figure(now.maxGo));
    const share = now.running && Math.min(1, now.running / now.maxGo);
    parts.meter.style.width = 100 * share + "%";
    show(parts.length, figure(now.length));
    const suspended = now.suspended ? ", " + counts("suspended") : "";
    show(parts.lengthNote, "peak " + figure(now.maxLength) + suspended);
    show(parts.throughput, figure(now.throughput));
    show(
      parts.throughputNote,
      now.rate
        ? "limit " + figure(now.rate.limit) + " in " + duration(now.rate.interval)
        : "over 10 s",
    );
    show(parts.succeeded, figure(now.succeeded));
    show(parts.succeededNote, "of " + figure(now.enqueued));
    show(parts.failed, figure(now.failed), now.failed && "bad");
    show(parts.failedNote, counts("retried", "cancelled"));
    show(parts.stuck, figure(now.stuckCount), now.stuckCount && "bad");
    show(parts.stuckNote, counts("abandoned"));
    for (const kind of ["wait", "run"]) {
      for (const rank of ["p50", "p90", "p99"]) {
        show(parts[kind + rank], duration(now[kind]?.[rank]));
      }
    }
  }

  #plot({ succeeded, failed, length, throughput }, time) {
    const ended = succeeded + failed;
    const last = this.#samples.at(-1);
    // Counts go back when the program restarts, and time when the clock is set.
    if (last && (ended < last.ended || failed < last.failed || time < last.time)) {
      this.#samples = [];
    } else if (last && time - last.time < 500) return;
    const [first] = this.#samples;
    const seconds = first && (time - first.time) / 1000;
    this.#throughputPlot.add({
      time,
      value: first ? (ended - first.ended) / seconds : throughput,
      failed: first ? (failed - first.failed) / seconds : 0,
    });
    this.#lengthPlot.add({ time, value: length });
    this.#samples = [...this.#samples, { time, ended, failed }].slice(-SMOOTHING);
  }

  #setEdited(edited) {
    const { maxGo, set } = this.#parts;
    this.#edited = edited;
    set.disabled = !edited;
    if (!edited) maxGo.value = this.#now.maxGo;
  }

  async #resize(text) {
    // What is no number goes as it is, for the monitor to say what it wants.
    let maxGo = /^[0-9]{1,15}$/.test(text) ? Number(text) : text;
    if (/^(inf|infinity|∞)$/i.test(text)) maxGo = "Infinity";
    const answer = await this.#change("", "PATCH", { maxGo });
    if (!answer) return;
    this.#now.maxGo = Number(answer.maxGo);
    if (this.#parts.maxGo.value.trim() === text) this.#setEdited(false);
  }

  #open(tab) {
    this.#tab = tab.value;
    for (const other of this.#parts.tabs.children) {
      other.setAttribute("aria-pressed", other === tab);
    }
    this.#refresh();
  }

  async #change(path, method, body) {
    show(this.#parts.error, "");
    try {
      return await call(this.#path + path, method, body);
    } catch (error) {
      show(this.#parts.error, error.message);
    } finally {
      this.#refresh();
    }
  }
}
`;
