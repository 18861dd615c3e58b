import { View } from "./dom.ts";
import { compact, duration, timeOfDay } from "./format.ts";

const SHORTEST_SPAN = 30_000;
const LONGEST_SPAN = 300_000;

/** `failed` is the part of `value` that is drawn in red. */
type Point = Record<"time" | "value" | "failed", number>;

/** A plot of the last minutes, with a reading of the point under the pointer. */
export class Plot {
  readonly view = new View("plot");
  readonly #describe: (point: Point) => string;
  #points: Point[] = [];
  /** Where the pointer is, from 0 to 100. */
  #pointer: number | undefined;

  constructor(title: string, describe: (point: Point) => string) {
    const svg = this.view.part<SVGElement>("svg");
    this.#describe = describe;
    this.view.show("title", title);
    svg.setAttribute("aria-label", `${title} over time`);
    svg.onpointermove = ({ clientX }) => {
      const { left, width } = svg.getBoundingClientRect();
      this.#pointer = 100 * (clientX - left) / width;
      this.#draw();
    };
    svg.onpointerleave = () => {
      this.#pointer = undefined;
      this.#draw();
    };
  }

  add(point: Point): void {
    this.#points = [...this.#points, point]
      .filter(({ time }) => point.time - time <= LONGEST_SPAN);
    this.#draw();
  }

  #draw(): void {
    const { view } = this;
    const points = this.#points;
    const [first, last] = [points[0], points.at(-1)];
    if (!first || !last) return;
    const span = Math.max(SHORTEST_SPAN, last.time - first.time);
    const top = axisTop(Math.max(2, ...points.map(({ value }) => value)));
    const x = ({ time }: Point) => 100 - 100 * (last.time - time) / span;
    const path = (field: keyof Point) =>
      "M" + [first, ...points]
        .map((point) => `${x(point)} ${100 - 100 * point[field] / top}`)
        .join("L");
    const draw = (name: string, d: string) =>
      view.part(name).setAttribute("d", d);
    draw("line", path("value"));
    draw("area", `${path("value")}V100H${x(first)}Z`);
    draw("failed", points.some(({ failed }) => failed) ? path("failed") : "");
    view.show("top", compact.format(top));
    view.show("middle", compact.format(top / 2));
    view.show("start", `${duration(Math.round(span / 1000) * 1000)} ago`);

    const away = (point: Point) => Math.abs(x(point) - this.#pointer!);
    const chosen = this.#pointer !== undefined &&
      points.reduce((best, point) => away(point) < away(best) ? point : best);
    draw("cursor", chosen ? `M${x(chosen)} 0V100` : "");
    const when = chosen ? `${timeOfDay(chosen.time)}: ` : "";
    view.show("reading", when + this.#describe(chosen || last));
  }
}

/** Rounds up to an even number, so that the line halfway up is a whole one too. */
function axisTop(value: number): number {
  const unit = 10 ** Math.floor(Math.log10(value));
  return unit * [1, 2, 4, 6, 8, 10].find((step) => step * unit >= value)!;
}
