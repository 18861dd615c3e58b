import { refuse } from "../../internal/check.ts";
import type { RedisClient } from "./types.ts";

/** For how many seconds Redis may be silent before the line counts as dead. */
const PATIENCE = 8;

const seen = new WeakSet<RedisClient>();

interface Link {
  readonly client: RedisClient;
  readonly ready: Promise<void>;
  /** Fails the call under way. */
  fail: ((cause: unknown) => void) | undefined;
}

/**
 * A line to Redis that carries one command at a time, and opens on demand.
 *
 * It drops a client at its first trouble and asks for a new one. Left to
 * itself, a client would keep commands through an outage, and send them long
 * after their callers were told that they failed, or send them twice.
 */
export class Connection {
  readonly #connect: () => RedisClient;
  #link: Link | undefined;

  constructor(connect: () => RedisClient) {
    this.#connect = connect;
  }

  /** Sends a command. It settles within {@linkcode PATIENCE}. */
  call(command: string, ...args: (string | number)[]): Promise<unknown> {
    let watchdog: ReturnType<typeof setInterval> | undefined;
    return new Promise((resolve, reject) => {
      const link = this.#link ??= this.#open();
      let sent = false;
      link.fail = (cause) => reject(unreachable(cause, sent));
      // Counting ticks, not time: a job that blocks the thread is no outage.
      let ticks = 0;
      watchdog = setInterval(() => {
        if (++ticks < PATIENCE) return;
        this.#drop(link, new Error(`no answer within ${PATIENCE} seconds`));
      }, 1000);
      link.ready.then(() => {
        if (this.#link !== link) return;
        sent = true;
        return link.client.call(command, ...args).then(resolve);
      }).catch(reject);
    }).finally(() => clearInterval(watchdog));
  }

  /** Hangs up, and fails the call under way. A later call opens a new line. */
  close(): void {
    if (this.#link) this.#drop(this.#link, new Error("the line was closed"));
  }

  #open(): Link {
    const client = checkClient(this.#connect());
    const link: Link = {
      client,
      ready: new Promise((resolve) => {
        if (client.status?.startsWith("connect")) {
          client.on("ready", () => resolve());
        } else resolve();
      }),
      fail: undefined,
    };
    client.on("error", (error) => this.#drop(link, error));
    client.on("close", () => {
      this.#drop(link, new Error("the connection was closed"));
    });
    return link;
  }

  #drop(link: Link, cause: unknown): void {
    if (this.#link !== link) return;
    this.#link = undefined;
    link.fail?.(cause);
    link.client.disconnect();
  }
}

function checkClient(client: RedisClient): RedisClient {
  const methods = [client?.call, client?.on, client?.disconnect];
  if (methods.some((method) => typeof method !== "function")) {
    refuse("connect()", "an ioredis client", client);
  }
  if (seen.has(client)) refuse("connect()", "a new client each time", client);
  seen.add(client);
  // The client would add it to some of our keys, but not to those in scripts.
  const prefix = Object(client).options?.keyPrefix;
  if (prefix) {
    client.disconnect();
    refuse("keyPrefix", "left out in favour of namespace", prefix);
  }
  return client;
}

function unreachable(cause: unknown, sent: boolean): Error {
  // A refusal by both of a host's addresses has a code, but no message.
  const { message, code } = Object(cause);
  const what = sent
    ? "Lost Redis during a command, which may have taken effect"
    : "Cannot reach Redis";
  return new Error(`${what}: ${message || code}`, { cause });
}
