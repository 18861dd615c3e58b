/** The page's script: a plot of the last minutes, with a reading under the pointer. */
export const PLOT = `
const SHORTEST_SPAN = 30000;
const LONGEST_SPAN = 300000;

// The top of an axis: even, so that the line halfway up is a whole number too.
function roundUp(value) {
  const unit = 10 ** Math.floor(Math.log10(Math.max(value, 2)));
  return [1, 2, 4, 6, 8, 10].map((step) => step * unit)
    .find((top) => top >= Math.max(value, 2));
}

class Plot {
  #parts = copyTemplate("plot");
  #describe;
  // Each is { time, value }, and may have the share of it that "failed".
  #points = [];
  // Where the pointer is, from 0 to 100.
  #pointer;

  constructor(figure, title, describe) {
    const { content, svg } = this.#parts;
    this.#describe = describe;
    show(this.#parts.title, title);
    svg.setAttribute("aria-label", title + " over time");
    svg.onpointermove = ({ clientX }) => {
      const { left, width } = svg.getBoundingClientRect();
      this.#pointer = 100 * (clientX - left) / width;
      this.#draw();
    };
    svg.onpointerleave = () => {
      this.#pointer = undefined;
      this.#draw();
    };
    figure.append(content);
  }

  add(point) {
    this.#points = [...this.#points, point]
      .filter(({ time }) => point.time - time <= LONGEST_SPAN);
    this.#draw();
  }

  #draw() {
    const parts = this.#parts;
    const points = this.#points;
    const last = points.at(-1);
    if (!last) return;
    const span = Math.max(SHORTEST_SPAN, last.time - points[0].time);
    const top = roundUp(Math.max(...points.map(({ value }) => value)));
    const x = ({ time }) => 100 - 100 * (last.time - time) / span;
    const path = (field) =>
      "M" + [points[0], ...points]
        .map((point) => x(point) + " " + (100 - 100 * point[field] / top))
        .join("L");
    const anyFailed = points.some(({ failed }) => failed);
    parts.line.setAttribute("d", path("value"));
    parts.area.setAttribute("d", path("value") + "V100H" + x(points[0]) + "Z");
    parts.failed.setAttribute("d", anyFailed ? path("failed") : "");
    show(parts.top, compact.format(top));
    show(parts.middle, compact.format(top / 2));
    show(parts.start, duration(Math.round(span / 1000) * 1000) + " ago");

    const away = (point) => Math.abs(x(point) - this.#pointer);
    const chosen = this.#pointer !== undefined &&
      points.reduce((best, point) => away(point) < away(best) ? point : best);
    parts.cursor.setAttribute("d", chosen ? "M" + x(chosen) + " 0V100" : "");
    const when = chosen ? timeOfDay(chosen.time) + ": " : "";
    show(parts.reading, when + this.#describe(chosen || last));
  }
}
`;
