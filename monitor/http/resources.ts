// What each method does to a dispatch, to its list of tasks, and to one task.

import { checkKey, numberCheck, refuse } from "../../internal/check.ts";
import { HttpError } from "../../internal/http.ts";
import type { TaskState } from "../../mod.ts";
import { readFilter } from "../options.ts";
import type { Tracker } from "../tracker.ts";
import type { TaskStatus } from "../types.ts";
import { checkNames, readFields, reviveNumber } from "./body.ts";
import { checked, json } from "./responses.ts";

/** The handler of each method that a path allows. */
export type Resource = Record<
  string,
  (request: Request) => Response | Promise<Response>
>;

const MAX_LIMIT = 1000;

const checkMaxGo = numberCheck(
  'an integer >= 0 or "Infinity"',
  (value) => value >= 0 && Math.floor(value) === value,
);

/** `/dispatches/:name` */
export function dispatchResource(tracker: Tracker): Resource {
  const { dispatch } = tracker;
  return {
    GET: () => json(tracker.snapshot()),
    async PATCH(request) {
      const fields = await readFields(request, ["maxGo", "started"]);
      const { maxGo = dispatch.maxGo, started = dispatch.started } = fields;
      if (typeof started !== "boolean") {
        checked(() => refuse("started", "a boolean", started));
      }
      dispatch.maxGo = checked(() => checkMaxGo("maxGo", reviveNumber(maxGo)));
      if (fields.started === true) dispatch.start();
      // The answer does not wait for the running tasks. On Workers that wait is
      // rejected when this request has ended.
      if (fields.started === false && dispatch.started) {
        dispatch.stop().catch(() => {});
      }
      return json(tracker.snapshot());
    },
  };
}

/** `/dispatches/:name/tasks` */
export function listResource(tracker: Tracker): Resource {
  return {
    GET(request) {
      const query = new URL(request.url).searchParams;
      checkNames("parameter", query.keys(), ["state", "limit"]);
      const { state, limit } = checked(() =>
        readFilter({
          state: (query.get("state") ?? undefined) as TaskState | undefined,
          limit: readLimit(query.get("limit")),
        })
      );
      return json(tracker.tasks(state, limit));
    },
  };
}

/** `/dispatches/:name/tasks/:id` */
export function taskResource(tracker: Tracker, idText: string): Resource {
  const { dispatch } = tracker;
  const id = /^\d+$/.test(idText) ? Number(idText) : NaN;
  const find = (): TaskStatus => {
    const status = tracker.status(id);
    if (status) return status;
    throw new HttpError(404, `There is no task ${JSON.stringify(idText)}`);
  };
  return {
    GET: () => json(find()),
    async PATCH(request) {
      const fields = await readFields(request, ["key"]);
      const key = checked(() => checkKey("key", reviveNumber(fields.key)));
      const { state } = find();
      if (dispatch.setKey(id, key)) return json(find());
      const why = state === "queued"
        ? "its queue does not order by key"
        : `its state is ${state}`;
      throw new HttpError(409, `Task ${id} cannot take a new key: ${why}`);
    },
    DELETE() {
      const before = find();
      const message = "The task was cancelled through the monitor";
      if (!dispatch.cancel(id, new DOMException(message, "AbortError"))) {
        throw new HttpError(409, `Task ${id} has ended: ${before.state}`);
      }
      // There may be no history to find it in.
      return json(tracker.status(id) ?? { ...before, state: "cancelled" });
    },
  };
}

function readLimit(text: string | null): number | undefined {
  if (text === null) return undefined;
  if (/^\d+$/.test(text) && Number(text) <= MAX_LIMIT) return Number(text);
  return refuse("limit", `an integer from 0 to ${MAX_LIMIT}`, text);
}
