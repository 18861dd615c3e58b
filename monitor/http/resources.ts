// What each method does to a dispatch, to its list of tasks, and to one task.

import { checkKey, numberCheck, refuse } from "../../internal/check.ts";
import { domException } from "../../internal/host.ts";
import { HttpError, readBody } from "../../internal/http.ts";
import type { TaskState } from "../../mod.ts";
import { readFilter } from "../options.ts";
import type { Tracker } from "../tracker.ts";
import type { TaskStatus } from "../types.ts";
import { json } from "./responses.ts";

/** The handler of each method that a path allows. */
export type Resource = Record<
  string,
  (request: Request) => Response | Promise<Response>
>;

const MAX_LIMIT = 1000;
const MAX_BODY_BYTES = 64 * 1024;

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
        orBadRequest(() => refuse("started", "a boolean", started));
      }
      dispatch.maxGo = orBadRequest(() =>
        checkMaxGo("maxGo", reviveNumber(maxGo))
      );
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
      const { state, limit } = orBadRequest(() =>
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
      const key = orBadRequest(() => checkKey("key", reviveNumber(fields.key)));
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
      if (!dispatch.cancel(id, domException(message))) {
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

/** Runs argument checks, whose errors name the field, and makes those a 400. */
function orBadRequest<T>(check: () => T): T {
  try {
    return check();
  } catch (error) {
    throw new HttpError(400, (error as Error).message);
  }
}

/**
 * Reads a JSON object that has no fields but `allowed`. The content type is
 * ignored, because `curl -d` calls everything a form.
 */
async function readFields(
  request: Request,
  allowed: readonly string[],
): Promise<Record<string, unknown>> {
  const text = await readText(request);
  let body: Record<string, unknown>;
  try {
    body = JSON.parse(text);
  } catch (error) {
    throw new HttpError(
      400,
      `body must be JSON in UTF-8: ${(error as Error).message}`,
    );
  }
  if (typeof body !== "object" || body === null || Array.isArray(body)) {
    orBadRequest(() => refuse("body", "a JSON object", body));
  }
  checkNames("field", Object.keys(body), allowed);
  return body;
}

/** Refuses a misspelt name, which would otherwise do nothing in silence. */
function checkNames(
  kind: string,
  names: Iterable<string>,
  allowed: readonly string[],
): void {
  for (const name of names) {
    if (allowed.includes(name)) continue;
    orBadRequest(() => refuse(kind, allowed.join(" or "), name));
  }
}

/** Turns the strings that stand for infinite numbers back into those. */
function reviveNumber(value: unknown): number {
  const infinite = value === "Infinity" || value === "-Infinity";
  return infinite ? Number(value) : value as number;
}

async function readText(request: Request): Promise<string> {
  const tooLarge = () =>
    new HttpError(413, `body must be at most ${MAX_BODY_BYTES} bytes`);
  if (Number(request.headers.get("content-length")) > MAX_BODY_BYTES) {
    throw tooLarge();
  }
  // A body may come with no length, and have no end. Firefox has no `body`.
  const reader = (request.body ?? (await request.blob()).stream()).getReader();
  const bytes = await readBody(() => reader.read(), MAX_BODY_BYTES).catch(
    () => {
      throw new HttpError(400, "body broke off");
    },
  );
  if (bytes) return new TextDecoder().decode(bytes);
  reader.cancel().catch(() => {});
  throw tooLarge();
}
