// The live plot of `length` and `running`, each on a scale of its own.

import type { Dispatch } from "@maxgo/dispatch";
import { fill, find } from "./dom.ts";

type Sample = Pick<Dispatch, "length" | "running" | "maxGo">;

/** The time axis starts at this many samples, and stretches up to the most. */
const [LEAST, MOST] = [100, 1200];

/** Draws samples into SVGs whose coordinates run from 0 to 100. */
export class Plot {
  /** The milliseconds between two samples. */
  static readonly STEP = 100;

  #samples: Sample[] = [];

  /** Forgets every sample. */
  clear(): void {
    this.#samples = [];
    this.#draw();
  }

  /** Adds the figures that a dispatch has now. */
  add({ length, running, maxGo }: Sample): void {
    this.#samples.push({ length, running, maxGo });
    if (this.#samples.length > MOST) this.#samples.shift();
    this.#draw();
  }

  #draw(): void {
    const samples = this.#samples;
    const span = Math.max(LEAST, samples.length - 1);
    const highest = (field: keyof Sample, step: number) =>
      Math.ceil(Math.max(1, ...samples.map((s) => s[field])) / step) * step;
    const lengthTop = highest("length", 50);
    const runningTop = Math.max(highest("running", 8), highest("maxGo", 8));
    const trace = (field: keyof Sample, top: number) => {
      const steps = samples.map((sample, index) =>
        `H${index / span * 100}V${100 - sample[field] / top * 100}`
      );
      const line = `M0 100${steps.join("")}`;
      find(`#${field}-line`).setAttribute("d", line);
      document.querySelector(`#${field}-area`)?.setAttribute(
        "d",
        `${line}V100`,
      );
    };
    trace("length", lengthTop);
    trace("running", runningTop);
    trace("maxGo", runningTop);
    const seconds = `${Math.round(span * Plot.STEP / 1000)} s`;
    fill(find("#plot"), { lengthTop, runningTop, seconds });
  }
}
