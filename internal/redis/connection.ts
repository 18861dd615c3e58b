import { startTimer } from "../timers.ts";
import {
  adaptClient,
  type AnyRedisClient,
  type ClientAdapter,
  closeClient,
} from "./clients.ts";

/** Returns a new client at each call. */
export type Connect = () => AnyRedisClient | PromiseLike<AnyRedisClient>;

/** The options of a {@linkcode RedisConnection}. */
export interface ConnectionOptions {
  /** How long Redis may leave commands unanswered. Default: 8,000 ms. */
  timeout?: number;
  /** Called when a client is dropped for a fault, with or without a command. */
  onLost?: (error: Error) => void;
}

/** A command failed because of the connection, and not by a reply of Redis. */
export class ConnectionError extends Error {
  /** Whether the command was sent, and so may have taken effect. */
  readonly sent: boolean;

  constructor(cause: unknown, sent: boolean) {
    // A refusal by both of a host's addresses has a code, but no message.
    const { message, code } = Object(cause);
    const what = sent
      ? "Lost Redis during a command, which may have taken effect"
      : "Cannot reach Redis";
    super(`${what}: ${message || code || cause}`, { cause });
    this.sent = sent;
  }
}

/**
 * The timeout is counted in ticks of a timer, not in time: a job that blocks the
 * thread is no outage, and the reply gets its chance afterwards.
 */
const TIMEOUT_TICKS = 8;

interface Request {
  readonly send: (client: ClientAdapter) => Promise<unknown>;
  readonly resolve: (reply: unknown) => void;
  readonly reject: (error: unknown) => void;
}

/** One client, from the call of `connect` until it is dropped. */
interface Link {
  client?: ClientAdapter;
  ready: boolean;
  /** The requests without a reply. They are sent once the link is ready. */
  readonly requests: Set<Request>;
}

/**
 * A connection to Redis that opens on demand, and whose timer ends soon
 * after the last reply.
 *
 * It drops a client at its first trouble, and the next command asks for a new
 * one. Left to itself, a client would keep commands through an outage, and send
 * them long after their callers were told that they failed, or send them twice.
 */
export class RedisConnection {
  readonly #connect: Connect;
  readonly #timeout: number;
  readonly #onLost: ConnectionOptions["onLost"];
  /** The SHA-1 of each script that has been loaded. */
  readonly #digests = new Map<string, string>();
  #link: Link | undefined;
  #silentTicks = 0;
  #cancelTick: (() => void) | undefined;

  constructor(connect: Connect, options: ConnectionOptions = {}) {
    this.#connect = connect;
    this.#timeout = options.timeout ?? 8000;
    this.#onLost = options.onLost;
  }

  /** Sends a command. Commands go out in the order of the calls. */
  call(command: string, ...args: (string | number)[]): Promise<unknown> {
    return this.#request((client) => client.send(command, args.map(String)));
  }

  /** Runs a Lua script, and loads it if need be. A later call may then pass it. */
  async eval(
    script: string,
    keys: string[],
    args: (string | number)[],
  ): Promise<unknown> {
    const rest = [keys.length, ...keys, ...args];
    const digest = this.#digests.get(script);
    if (digest) {
      try {
        return await this.call("EVALSHA", digest, ...rest);
      } catch (error) {
        if (!Object(error).message?.startsWith("NOSCRIPT")) throw error;
      }
    }
    // Sent together, so that `close` cannot come between them and be undone.
    const [loaded, reply] = await Promise.all([
      digest ?? this.call("SCRIPT", "LOAD", script),
      this.call("EVAL", script, ...rest),
    ]);
    this.#digests.set(script, loaded as string);
    return reply;
  }

  /**
   * Listens to a channel, and resolves once Redis has confirmed that. The
   * connection then serves only `PING`. A loss or `close` ends the subscription.
   */
  async subscribe(
    channel: string,
    listener: (message: string) => void,
  ): Promise<void> {
    await this.#request((client) =>
      client.subscribe(channel, (message) => {
        if (this.#link?.client === client) listener(message);
      })
    );
  }

  /** Hangs up, and fails the commands under way. A later one connects again. */
  close(): void {
    const link = this.#link;
    if (link) {
      this.#drop(link, new ConnectionError("it was closed", link.ready));
    }
  }

  #request(send: Request["send"]): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (this.#link?.ready && this.#link.client!.isDown?.()) {
        this.#lose(this.#link);
      }
      const isNew = !this.#link;
      const link = this.#link ??= { ready: false, requests: new Set() };
      const request = { send, resolve, reject };
      if (link.requests.add(request).size === 1) this.#silentTicks = 0;
      this.#cancelTick ??= this.#startTick(link);
      if (isNew) this.#open(link);
      else if (link.ready) this.#send(link, request);
    });
  }

  async #open(link: Link): Promise<void> {
    try {
      const made = this.#connect();
      // Not awaited without need: the client's first error must find a listener.
      const client = "then" in Object(made) ? await made : made;
      link.client = adaptClient(
        client as AnyRedisClient,
        (cause) => this.#lose(link, cause),
      );
    } catch (error) {
      // A mistake in `connect` is no outage, so its error is passed on as it is.
      if (this.#drop(link, error)) this.#onLost?.(error as Error);
      return;
    }
    if (this.#link !== link) return closeClient(link.client);
    try {
      await link.client.connect();
    } catch (error) {
      return this.#lose(link, error);
    }
    if (this.#link !== link) return closeClient(link.client);
    link.ready = true;
    for (const request of link.requests) this.#send(link, request);
  }

  async #send(link: Link, request: Request): Promise<void> {
    try {
      request.resolve(await request.send(link.client!));
    } catch (error) {
      // Only a reply of Redis proves that the command did nothing.
      if (!link.client!.isReply(Object(error))) return this.#lose(link, error);
      request.reject(error);
      // After a failover, only a new connection finds the new primary.
      if (/READONLY/.test(Object(error).message)) this.#lose(link, error);
    }
    if (this.#link !== link) return;
    this.#silentTicks = 0;
    link.requests.delete(request);
  }

  /** It is not cancelled at each reply: a timer for every command slows enqueues. */
  #startTick(link: Link): () => void {
    return startTimer(this.#timeout / TIMEOUT_TICKS, () => {
      this.#cancelTick = undefined;
      if (link.requests.size === 0) return;
      if (++this.#silentTicks < TIMEOUT_TICKS) {
        this.#cancelTick = this.#startTick(link);
        return;
      }
      const seconds = Number((this.#timeout / 1000).toFixed(2));
      this.#lose(link, new Error(`no answer within ${seconds} seconds`));
    });
  }

  #lose(link: Link, cause: unknown = "the connection was closed"): void {
    const sent = link.ready && link.requests.size > 0;
    const error = new ConnectionError(cause, sent);
    if (this.#drop(link, error)) this.#onLost?.(error);
  }

  /** Returns `false` if the link was dropped before. */
  #drop(link: Link, error: unknown): boolean {
    if (this.#link !== link) return false;
    this.#link = undefined;
    this.#cancelTick?.();
    this.#cancelTick = undefined;
    for (const { reject } of link.requests) reject(error);
    link.requests.clear();
    if (link.client) closeClient(link.client);
    return true;
  }
}
