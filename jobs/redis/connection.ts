import { refuse } from "../../internal/check.ts";
import type { RedisClient } from "./types.ts";

/** For how many seconds Redis may be silent before the line counts as dead. */
const PATIENCE = 8;

const seen = new WeakSet<RedisClient>();

interface Link {
  readonly client: RedisClient;
  readonly watchdog: ReturnType<typeof setInterval>;
  ready: boolean;
}

interface Call {
  readonly command: [string, ...(string | number)[]];
  readonly resolve: (reply: unknown) => void;
  readonly reject: (error: unknown) => void;
  /** Ticks of the watchdog, not time: a job that blocks the thread is no outage. */
  age: number;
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
  #call: Call | undefined;

  constructor(connect: () => RedisClient) {
    this.#connect = connect;
  }

  /** Sends a command. It settles within {@linkcode PATIENCE}. */
  call(...command: Call["command"]): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const link = this.#link ??= this.#open();
      this.#call = { command, resolve, reject, age: 0 };
      if (link.ready) this.#send(link, this.#call);
    });
  }

  /** Hangs up, and fails the call under way. A later call opens a new line. */
  close(): void {
    if (this.#link) this.#drop(this.#link, new Error("the line was closed"));
  }

  #send(link: Link, call: Call): void {
    link.client.call(...call.command).then((reply) => {
      if (this.#call === call) this.#call = undefined;
      call.resolve(reply);
    }, (error) => {
      // Only a reply of Redis proves that the command did nothing.
      if (error?.name !== "ReplyError") return this.#drop(link, error);
      if (this.#call === call) this.#call = undefined;
      call.reject(error);
    });
  }

  #open(): Link {
    const client = checkClient(this.#connect());
    const link: Link = {
      client,
      ready: !client.status?.startsWith("connect"),
      watchdog: setInterval(() => {
        if (!this.#call || ++this.#call.age < PATIENCE) return;
        this.#drop(link, new Error(`no answer within ${PATIENCE} seconds`));
      }, 1000),
    };
    client.on("ready", () => {
      if (link.ready || this.#link !== link) return;
      link.ready = true;
      if (this.#call) this.#send(link, this.#call);
    });
    client.on("error", (error) => this.#drop(link, error));
    client.on("close", () => {
      this.#drop(link, new Error("the connection was closed"));
    });
    return link;
  }

  #drop(link: Link, cause: unknown): void {
    if (this.#link !== link) return;
    this.#link = undefined;
    clearInterval(link.watchdog);
    this.#call?.reject(unreachable(cause, link.ready));
    this.#call = undefined;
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
