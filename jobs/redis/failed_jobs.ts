// Pages through Sidekiq's dead set or Resque's failed list.

import {
  type Connect,
  RedisConnection,
} from "../../internal/redis/connection.ts";
import { ClosedError } from "../../mod.ts";
import { describeError } from "../describe_error.ts";
import { DEFAULT_QUEUE } from "../names_and_ids.ts";
import { PendingPromises } from "../pending_promises.ts";
import type { FailedJob } from "../types.ts";
import { type JobFormat, queueKey } from "./format.ts";
import { MALFORMED_CLASS } from "./payload.ts";

/** Bounds on a page, as Redis serves nobody else while it reads one. */
const PAGE_ENTRIES = 100;
const PAGE_BYTES = 256 * 1024;

/**
 * A client replaces bytes that are not UTF-8, and then could neither find an entry
 * again nor requeue it unchanged. So entries travel with a character for each byte.
 */
const BYTES = String.raw`
local charOfByte, byteOfChar = {}, {}
for code = 128, 255 do
  local byte, char = string.char(code), string.char(192 + math.floor(code / 64), 128 + code % 64)
  charOfByte[byte], byteOfChar[char] = char, byte
end
local function encode(bytes) return (bytes:gsub("[\128-\255]", charOfByte)) end
local function decode(text) return (text:gsub("[\194\195].", byteOfChar)) end
`;

/** Collects a page. Its entries are read one at a time, as any may be large. */
const PAGE = `${BYTES}
local page, size = {}, 0
local function add(entry)
  page[#page + 1], size = encode(entry), size + #entry
end
local function isFull() return #page >= ${PAGE_ENTRIES} or size >= ${PAGE_BYTES} end
`;

/**
 * The entries below the score ARGV[1], their scores, and whether more follow. A
 * page ends only where the score changes.
 */
const SET_PAGE = `${PAGE}
local first = ARGV[1] and redis.call("ZCOUNT", KEYS[1], ARGV[1], "+inf") or 0
local scores = {}
while true do
  local rank = first + #page
  local entry, score = unpack(redis.call("ZREVRANGE", KEYS[1], rank, rank, "WITHSCORES"))
  if not entry then return { page, scores, 0 } end
  if isFull() and score ~= scores[#scores] then return { page, scores, 1 } end
  add(entry)
  scores[#page] = score
end
`;

/**
 * The entries from the index ARGV[1] down, and the index of the last. ARGV[2] is the
 * entry that was at ARGV[1], which has moved if others have removed older ones. If
 * it is gone too, the page begins below ARGV[3], the entry that was listed last.
 */
const LIST_PAGE = `${PAGE}
local function find(text) return redis.call("LPOS", KEYS[1], decode(text), "RANK", -1) end
local first = math.min(tonumber(ARGV[1]), redis.call("LLEN", KEYS[1]) - 1)
if ARGV[2] and redis.call("LINDEX", KEYS[1], first) ~= decode(ARGV[2]) then
  first = math.min(first, find(ARGV[2]) or (find(ARGV[3]) or math.huge) - 1)
end
while #page <= first and (#page < 2 or not isFull()) do
  add(redis.call("LINDEX", KEYS[1], first - #page))
end
return { page, first + 1 - #page }
`;

/** Removes an entry. With more keys it first queues a payload, so a failure loses nothing. */
const REMOVE = `${BYTES}
local isSet, entry = ARGV[1] == "zset", decode(ARGV[2])
if isSet then
  if not redis.call("ZSCORE", KEYS[1], entry) then return 0 end
elseif not redis.call("LPOS", KEYS[1], entry, "RANK", -1) then return 0 end
if KEYS[2] then
  redis.call(ARGV[3], KEYS[2], decode(ARGV[4]))
  redis.pcall("SADD", KEYS[3], ARGV[5])
end
if isSet then return redis.call("ZREM", KEYS[1], entry) end
return redis.call("LREM", KEYS[1], -1, entry)
`;

/** The failed jobs on one Redis. Entries may come and go while they are listed. */
export class FailedJobs {
  readonly #connection: RedisConnection;
  readonly #format: JobFormat;
  readonly #calls = new PendingPromises();
  #closed = false;

  constructor(connect: Connect, format: JobFormat) {
    this.#connection = new RedisConnection(connect);
    this.#format = format;
  }

  /** Yields the jobs, newest first. */
  list(): AsyncIterable<FailedJob> {
    return this.#format.failed.kind === "zset"
      ? this.#listSet()
      : this.#listList();
  }

  /** Lets the calls under way end, and hangs up permanently. */
  async close(): Promise<void> {
    this.#closed = true;
    await this.#calls.settled();
    this.#connection.close();
  }

  async *#listSet(): AsyncIterable<FailedJob> {
    for (let cursor: string[] = [];;) {
      const [page, scores, hasMore] = await this.#eval<
        [string[], string[], number]
      >(SET_PAGE, [], cursor);
      for (const [index, entry] of page.entries()) {
        yield this.#toJob(entry, Number(scores[index]) * 1000);
      }
      if (!Number(hasMore)) return;
      cursor = [scores.at(-1)!];
    }
  }

  async *#listList(): AsyncIterable<FailedJob> {
    for (let cursor: (number | string)[] = [2 ** 32];;) {
      const [page, last] = await this.#eval<[string[], number]>(
        LIST_PAGE,
        [],
        cursor,
      );
      const hasMore = Number(last) > 0;
      // It marks the place, so it is kept from the caller, who might remove it.
      if (hasMore) cursor = [last, page.pop()!, page.at(-1)!];
      for (const entry of page) yield this.#toJob(entry, 0);
      if (!hasMore) return;
    }
  }

  #toJob(entry: string, score: number): FailedJob {
    const format = this.#format;
    const text = new TextDecoder().decode(toBytes(entry));
    const storedAt = new Date(new Date(score).getTime() || 0);
    // Resque's list may hold equal entries, and a second call must not take a twin.
    let removal: Promise<boolean> | undefined;
    const remove = (keys: string[] = [], args: string[] = []) => {
      const run = async () =>
        Number(
          await this.#eval(REMOVE, keys, [format.failed.kind, entry, ...args]),
        ) > 0;
      return removal = removal?.then(() => false, run) ?? run();
    };
    try {
      const job = { failedAt: storedAt, ...format.readFailed(text) };
      // A worker's stand-in for what was no job would only fail again, and lose its cause.
      const retry = async () =>
        job.name !== MALFORMED_CLASS &&
        await remove([
          queueKey(format.prefix, job.queue),
          `${format.prefix}queues`,
        ], [
          format.front === "LEFT" ? "RPUSH" : "LPUSH",
          format.resetFailed(entry),
          job.queue,
        ]);
      return { ...job, retry, remove: () => remove() };
    } catch (error) {
      return {
        jobId: undefined,
        name: MALFORMED_CLASS,
        queue: DEFAULT_QUEUE,
        args: [text],
        error: describeError(error).message,
        failedAt: storedAt,
        retry: () => Promise.resolve(false),
        remove: () => remove(),
      };
    }
  }

  async #eval<Reply>(
    script: string,
    moreKeys: string[],
    args: (string | number)[],
  ): Promise<Reply> {
    if (this.#closed) throw new ClosedError("The broker is closed");
    const keys = [this.#format.failed.key, ...moreKeys];
    const reply = this.#connection.eval(script, keys, args);
    this.#calls.add(reply);
    return await reply as Reply;
  }
}

function toBytes(entry: string): Uint8Array {
  const bytes = new Uint8Array(entry.length);
  for (let at = 0; at < entry.length; at++) bytes[at] = entry.charCodeAt(at);
  return bytes;
}
