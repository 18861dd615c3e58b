import { type Dispatch, QueueFullError, type TaskPromise } from "../mod.ts";
import { ignore } from "./reader.ts";

/** How often a stream lets others take the room that it has waited for. */
const PATIENCE = 8;

const PLACEHOLDER = { name: "stream placeholder", delay: 2 ** 30 };

/**
 * Calls `run` each time that a full dispatch has room, until it gives no refused
 * task. It rejects with any refusal but `QueueFullError`, or if `signal` aborts.
 */
export async function runWhenRoom(
  dispatch: Dispatch,
  refused: TaskPromise<unknown>,
  run: () => TaskPromise<unknown>,
  signal: AbortSignal,
): Promise<void> {
  for (let tries = 0; refused.id === 0; tries++) {
    await refused.catch((error) => {
      if (!(error instanceof QueueFullError)) throw error;
    });
    if (tries < PATIENCE) await dispatch.ready({ signal });
    else {
      // `ready` reserves nothing, so a loop of `submit` would win for ever. The
      // real task cannot be submitted, as its failure would go to `onError`.
      const id = await dispatch.submit(ignore, { ...PLACEHOLDER, signal });
      dispatch.cancel(id);
    }
    signal.throwIfAborted();
    refused = run();
  }
}
