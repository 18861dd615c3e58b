import { startTimer } from "../../internal/timers.ts";
import type { Call, DurableObjectNamespace, Line } from "./types.ts";

/** Makes a call, and gives the lines of its response to `onLine` while it wants more. */
export type CallObject = (
  call: Call,
  onLine: (line: Line) => boolean,
) => Promise<void>;

/** The way to one object. It rejects if the first line takes longer than `timeout`. */
export function objectCaller(
  namespace: DurableObjectNamespace,
  name: string,
  timeout: number,
): CallObject {
  return (call, onLine) =>
    new Promise((resolve, reject) => {
      // A request may await only six responses, so a late one must make way.
      const late = new AbortController();
      const cancelTimer = startTimer(timeout, () => {
        reject(
          new Error(
            `The Durable Object gave no answer within ${
              Math.round(timeout)
            } ms`,
          ),
        );
        late.abort();
      });
      read(namespace, name, call, late.signal, (line) => {
        cancelTimer();
        return !late.signal.aborted && onLine(line);
      }).then(resolve, reject).finally(cancelTimer);
    });
}

async function read(
  namespace: DurableObjectNamespace,
  name: string,
  call: Call,
  signal: AbortSignal,
  onLine: (line: Line) => boolean,
): Promise<void> {
  // A stub belongs to the request that made it, so each call needs its own.
  const stub = namespace.get(namespace.idFromName(name) as never);
  const init = { method: "POST", body: JSON.stringify(call), signal };
  const response = await stub.fetch(
    "https://limits/",
    init as never,
  ) as Response;
  if (!response.ok) {
    throw new Error(
      `The Durable Object answered ${response.status}: ${await response
        .text()}`,
    );
  }
  const reader = response.body!.getReader();
  const decoder = new TextDecoder();
  let rest = "";
  let isEmpty = true;
  try {
    for (let chunk; !(chunk = await reader.read()).done;) {
      const lines = (rest + decoder.decode(chunk.value, { stream: true }))
        .split("\n");
      rest = lines.pop()!;
      for (const line of lines) {
        isEmpty = false;
        if (!onLine(JSON.parse(line))) return;
      }
    }
  } finally {
    reader.cancel().catch(() => {});
  }
  if (isEmpty) throw new Error("The Durable Object sent no reply");
}
