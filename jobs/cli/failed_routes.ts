// GET /jobs/failed, POST /jobs/failed/:id/retry and DELETE /jobs/failed/:id.

import { createHash } from "node:crypto";
import { HttpError } from "../../internal/http.ts";
import type { FailedJob, Jobs } from "../mod.ts";
import { log, messageOf } from "./log.ts";

const DEFAULT_LIMIT = 100;
const MAX_LIMIT = 1000;

/** Answers a request below `/jobs/failed`, whose token has been checked. */
export async function answerFailed(
  method: string,
  url: URL,
  jobs: Jobs,
): Promise<Response> {
  const match = /^\/jobs\/failed(?:\/([^/]+)(\/retry)?)?\/?$/.exec(
    url.pathname,
  );
  if (!match) throw new HttpError(404, "no such route");
  const [, id, isRetry] = match;
  const allow = isRetry ? "POST" : id ? "DELETE" : "GET";
  if (method !== allow) {
    throw new HttpError(405, `method must be ${allow}`, { allow });
  }
  let failed: AsyncIterable<FailedJob>;
  try {
    failed = jobs.failed();
  } catch (error) {
    const isClosed = Object(error).name === "ClosedError";
    throw new HttpError(isClosed ? 503 : 501, messageOf(error));
  }
  const answer = id
    ? change(failed, decodeURIComponent(id), isRetry ? "retry" : "remove")
    : list(failed, url.searchParams);
  return await answer.catch((error) => {
    throw error instanceof HttpError
      ? error
      : new HttpError(503, messageOf(error));
  });
}

async function list(
  failed: AsyncIterable<FailedJob>,
  query: URLSearchParams,
): Promise<Response> {
  const limit = readCount(query, "limit", MAX_LIMIT) ?? DEFAULT_LIMIT;
  let offset = readCount(query, "offset", Number.MAX_SAFE_INTEGER) ?? 0;
  const items: string[] = [];
  for await (const job of failed) {
    if (items.length === limit) break;
    if (offset-- <= 0) items.push(toJson(job, idOf(job)));
  }
  return new Response(`[${items.join(",")}]`, {
    headers: {
      "content-type": "application/json",
      "cache-control": "no-store",
    },
  });
}

async function change(
  failed: AsyncIterable<FailedJob>,
  id: string,
  action: "retry" | "remove",
): Promise<Response> {
  for await (const job of failed) {
    if (idOf(job) !== id) continue;
    if (!await job[action]()) {
      throw new HttpError(409, "the entry has just gone, or it is not a job");
    }
    const done = action === "retry" ? "Retried" : "Removed";
    log(`${done} the failed job ${messageOf(`${job.name} (${id})`)}`);
    return Response.json({ id });
  }
  throw new HttpError(404, "no failed job has this id");
}

/** Ruby's Resque jobs have no id, so their content stands in for one. */
function idOf(job: FailedJob): string {
  return job.jobId ??
    createHash("sha256").update(toJson(job)).digest("hex").slice(0, 24);
}

function toJson(job: FailedJob, id?: string): string {
  const { jobId = null, name, queue, args, error, failedAt } = job;
  const fields = { id, jobId, name, queue, args, error, failedAt };
  try {
    return JSON.stringify(fields);
  } catch {
    // Another producer may nest arguments more deeply than the stack allows.
    return JSON.stringify({ ...fields, args: null });
  }
}

function readCount(
  query: URLSearchParams,
  name: string,
  max: number,
): number | undefined {
  const text = query.get(name);
  if (text === null) return undefined;
  if (/^\d+$/.test(text) && Number(text) <= max) return Number(text);
  throw new HttpError(400, `${name} must be an integer from 0 to ${max}`);
}
