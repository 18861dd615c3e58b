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

const PAGE = 100;

/**
 * A client replaces bytes that are not UTF-8, and then could neither find an entry
 * again nor requeue it unchanged. So entries travel with a character for each byte.
 */
const BYTES = String.raw`
local function encode(bytes)
  return (bytes:gsub("[\128-\255]", function(char)
    return string.char(192 + math.floor(char:byte() / 64), 128 + char:byte() % 64)
  end))
end
local function decode(text)
  return (text:gsub("([\194\195])(.)", function(high, low)
    return string.char((high:byte() - 192) * 64 + low:byte() - 128)
  end))
end
`;

/** Entries and scores from ARGV[1] down. A page ends only where the score changes. */
const SET_PAGE = `${BYTES}
local last = redis.call("ZREVRANGEBYSCORE", KEYS[1], ARGV[1], "-inf", "WITHSCORES", "LIMIT", ${PAGE} - 1, 1)
local page = redis.call("ZREVRANGEBYSCORE", KEYS[1], ARGV[1], last[2] or "-inf", "WITHSCORES")
for index = 1, #page, 2 do page[index] = encode(page[index]) end
return page
`;

/**
 * The entries up to the index ARGV[1], and the index of the first. ARGV[2] is the
 * entry that was there, which has moved if others have removed older ones.
 */
const LIST_PAGE = `${BYTES}
local last = math.min(tonumber(ARGV[1]), redis.call("LLEN", KEYS[1]) - 1)
if ARGV[2] and redis.call("LINDEX", KEYS[1], last) ~= decode(ARGV[2]) then
  last = math.min(last, redis.call("LPOS", KEYS[1], decode(ARGV[2]), "RANK", -1) or last)
end
local first = math.max(0, last - ${PAGE})
local page = redis.call("LRANGE", KEYS[1], first, last)
for index = 1, #page do page[index] = encode(page[index]) end
return { first, page }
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
    for (let below = "+inf";;) {
      const page = await this.#eval<string[]>(SET_PAGE, [], [below]);
      for (let index = 0; index < page.length; index += 2) {
        yield this.#toJob(page[index]!, Number(page[index + 1]) * 1000);
      }
      if (page.length < 2 * PAGE) return;
      below = `(${page.at(-1)}`;
    }
  }

  async *#listList(): AsyncIterable<FailedJob> {
    for (let cursor: (number | string)[] = [2 ** 32];;) {
      const [first, page] = await this.#eval<[number, string[]]>(
        LIST_PAGE,
        [],
        cursor,
      );
      const hasMore = Number(first) > 0;
      // It marks the place, so it is kept from the caller, who might remove it.
      if (hasMore) cursor = [first, page.shift()!];
      for (const entry of page.reverse()) yield this.#toJob(entry, 0);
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
      const retry = () =>
        remove([queueKey(format.prefix, job.queue), `${format.prefix}queues`], [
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
