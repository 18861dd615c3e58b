import type { Tracker } from "./tracker.ts";
import type { Percentiles, TaskStatus } from "./types.ts";

const MAX_STUCK_NAMED = 10;
const MAX_NAME_LENGTH = 200;

/** Sums a dispatch up in one line. What has nothing to tell is left out. */
export function reportLine(name: string, tracker: Tracker): string {
  const now = tracker.snapshot();
  const parts = [
    now.closed && "closed",
    !now.started && "stopped",
    `running ${now.running}/${now.maxGo}`,
    `waiting ${now.length}`,
    now.suspended && `suspended ${now.suspended}`,
    `${Number(now.throughput.toFixed(1))} tasks/s`,
    `succeeded ${now.succeeded}`,
    `failed ${now.failed}`,
    now.cancelled && `cancelled ${now.cancelled}`,
    now.retried && `retried ${now.retried}`,
    now.abandoned && `abandoned ${now.abandoned}`,
    now.wait && `wait ${spread(now.wait)}`,
    now.run && `run ${spread(now.run)}`,
  ];
  if (now.stuckCount) {
    const named = now.stuck.slice(0, MAX_STUCK_NAMED)
      .map((id) => stuckTask(tracker.status(id)!));
    const more = now.stuckCount - named.length;
    if (more) named.push(`and ${more} more`);
    parts.push(`stuck ${now.stuckCount}: ${named.join("; ")}`);
  }
  const title = /^[\w./-]+$/.test(name) ? name : quote(name);
  return `${title}: ${parts.filter(Boolean).join(", ")}`;
}

function stuckTask({ id, name, runTime = 0 }: TaskStatus): string {
  const label = name === undefined ? "" : ` ${quote(name)}`;
  return `#${id}${label} for ${duration(runTime)}`;
}

function spread({ p50, p99 }: Percentiles): string {
  return `p50 ${duration(p50)} p99 ${duration(p99)}`;
}

function duration(time: number): string {
  return time < 1000
    ? `${Math.round(time)}ms`
    : `${Number((time / 1000).toFixed(1))}s`;
}

/** Quotes a name, so that it can neither end the line nor steer a terminal. */
function quote(name: string): string {
  const short = name.length > MAX_NAME_LENGTH
    ? `${name.slice(0, MAX_NAME_LENGTH)}…`
    : name;
  return JSON.stringify(short).replace(
    /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}
