// Prometheus's text format, version 0.0.4.

import { BUCKET_BOUNDS, type Durations } from "./statistics.ts";
import type { Tracker } from "./tracker.ts";

/** The content type of the metrics. */
export const METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8";

const COUNTERS = [
  ["enqueued", "Tasks accepted."],
  ["succeeded", "Tasks that ended with a result."],
  ["failed", "Tasks whose last attempt failed."],
  ["cancelled", "Tasks that were cancelled."],
  ["retried", "Failed attempts that were granted a retry."],
  ["abandoned", "Aborted functions that had not returned when grace passed."],
] as const;

const GAUGES = [
  ["length", "length", "Tasks waiting: queued, delayed, or between attempts."],
  ["max_length", "maxLength", "The most tasks that have waited at once."],
  ["running", "running", "Tasks that hold a slot."],
  ["max_go", "maxGo", "How many tasks may hold a slot at once."],
  ["suspended", "suspended", "Tasks inside waitFor."],
  ["stuck", "stuckCount", "Tasks that have run longer than stuckAfter."],
  ["started", "started", "1 if tasks may take slots, 0 if it is stopped."],
] as const;

const HISTOGRAMS = [
  ["wait_seconds", "waitTimes", "How long attempts waited to start."],
  ["run_seconds", "runTimes", "How long attempts ran."],
] as const;

/** Writes the metrics of the named dispatches. */
export function formatMetrics(trackers: ReadonlyMap<string, Tracker>): string {
  const sources = [...trackers].map(([name, tracker]) => ({
    label: `dispatch="${escapeLabel(name)}"`,
    snapshot: tracker.snapshot(),
    tracker,
  }));
  const family = (
    name: string,
    type: string,
    help: string,
    samples: (source: typeof sources[number]) => string[],
  ) => [
    `# HELP dispatch_${name} ${help}\n`,
    `# TYPE dispatch_${name} ${type}\n`,
    ...sources.flatMap(samples).map((rest) => `dispatch_${name}${rest}\n`),
  ];
  return [
    ...COUNTERS.flatMap(([field, help]) =>
      family(`${field}_total`, "counter", help, ({ label, snapshot }) => [
        `{${label}} ${snapshot[field]}`,
      ])
    ),
    ...GAUGES.flatMap(([name, field, help]) =>
      family(name, "gauge", help, ({ label, snapshot }) => [
        `{${label}} ${formatNumber(Number(snapshot[field]))}`,
      ])
    ),
    ...HISTOGRAMS.flatMap(([name, field, help]) =>
      family(
        name,
        "histogram",
        help,
        ({ label, tracker }) => histogram(label, tracker[field]),
      )
    ),
  ].join("");
}

/** The samples of a histogram, each without the name of its family. */
function histogram(label: string, times: Durations): string[] {
  let within = 0;
  return [
    ...BUCKET_BOUNDS.map((bound, index) => {
      within += times.buckets[index]!;
      return `_bucket{${label},le="${formatNumber(bound / 1000)}"} ${within}`;
    }),
    `_sum{${label}} ${times.sum / 1000}`,
    `_count{${label}} ${times.count}`,
  ];
}

function formatNumber(value: number): string {
  return value === Infinity ? "+Inf" : String(value);
}

function escapeLabel(value: string): string {
  return value.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n");
}
