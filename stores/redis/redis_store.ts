import { checkFunction } from "../../internal/check.ts";
import { clock } from "../../internal/clock.ts";
import { afterTurn } from "../../internal/event_loop.ts";
import type { AnyRedisClient } from "../../internal/redis/clients.ts";
import { RedisConnection } from "../../internal/redis/connection.ts";
import { Store } from "../../queues/store.ts";
import { CallReporter, type Transport } from "../call_reporter.ts";
import { registerStore } from "../link.ts";
import type { Reply, Report } from "../protocol.ts";
import { readStoreOptions, Session, type StoreOptions } from "../session.ts";
import { keysOf, SCRIPT } from "./script.ts";

/** The options of a {@linkcode RedisStore}. */
export interface RedisStoreOptions extends StoreOptions {
  /**
   * Returns a new client of ioredis, iovalkey, node-redis or Bun. It is called
   * more than once, and the store closes each client.
   */
  connect: () => AnyRedisClient | PromiseLike<AnyRedisClient>;
}

/**
 * Keeps the limits of a `GroupQueue` in Redis, so that they hold for all
 * processes together. It connects when the first task needs it.
 *
 * @example
 * ```ts ignore
 * import { Dispatch, GroupQueue } from "@maxgo/dispatch";
 * import { RedisStore } from "@maxgo/dispatch/stores/redis";
 * import { Redis } from "ioredis";
 *
 * const store = new RedisStore({ name: "api", connect: () => new Redis() });
 * const api = new Dispatch({ queue: new GroupQueue({ maxGo: 4, store }) });
 * await api.run(() => "one of at most four, in any process");
 * await store.close();
 * ```
 */
export class RedisStore extends Store implements AsyncDisposable {
  readonly #session: Session<CallReporter>;
  readonly #keys: string[];
  readonly #commands: RedisConnection;
  /** Brings the grants that other processes' reports cause. */
  readonly #notices: RedisConnection;
  #subscribed: Promise<void> | undefined;
  #nextPing = 0;
  #closing: Promise<void> | undefined;

  /** Checks the options. It does no I/O. */
  constructor(options: RedisStoreOptions) {
    super();
    const settings = readStoreOptions("RedisStore", options, "connect");
    const connect = checkFunction("connect", options.connect);
    const timeout = settings.lease / 3;
    this.#keys = keysOf(settings.name);
    const session = this.#session = new Session<CallReporter>(settings);
    const transport: Transport = {
      defer: afterTurn,
      send: (report) => this.#send(report),
    };
    this.#commands = new RedisConnection(connect, { timeout });
    this.#notices = new RedisConnection(connect, {
      timeout,
      onLost: (error) => {
        this.#subscribed = undefined;
        this.#session.failed(error);
        // A reply that is still on its way must not pass for the recovery.
        this.#commands.close();
      },
    });
    registerStore(
      this,
      session,
      (queue) => new CallReporter(queue, session, transport),
    );
  }

  /**
   * Fails the waiting tasks with a `ClosedError`, frees the slots of the running
   * ones, and closes the connections so that the process can exit.
   */
  close(): Promise<void> {
    // A listener that hears of a failed task may call this again.
    return this.#closing ??= Promise.resolve(this.#session.close())
      .then(async (reporters) => {
        await Promise.all(reporters.map((reporter) => reporter.close()));
        this.#commands.close();
        this.#notices.close();
      });
  }

  /** Closes the store at the end of an `await using` block. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #send(report: Report): Promise<Reply> {
    // Only a queue that waits can be sent a notice.
    const waits = report.lanes.length || report.parked;
    if (waits || this.#session.away) await this.#listen();
    try {
      const args = [JSON.stringify(report)];
      return JSON.parse(
        `${await this.#commands.eval(SCRIPT, this.#keys, args)}`,
      );
    } catch (error) {
      // After a failover, it would go on listening to the old server.
      this.#stopListening();
      throw error;
    }
  }

  #listen(): Promise<void> {
    const session = this.#session;
    if (clock.now() >= this.#nextPing) {
      this.#nextPing = clock.now() + session.settings.lease / 3;
      // Nothing else would show that this connection has gone silent. While
      // it is subscribed, iovalkey and ioredis 5 allow the name in lower case only.
      if (this.#subscribed) this.#notices.call("ping").catch(() => {});
    }
    return this.#subscribed ??= this.#notices.subscribe(
      `${this.#keys[0]}:${session.address}`,
      (message) => this.#hear(message),
    ).catch((error) => {
      this.#stopListening();
      throw error;
    });
  }

  #hear(message: string): void {
    let notice;
    try {
      notice = JSON.parse(message);
    } catch {
      return; // Anybody can publish to a channel.
    }
    this.#session.reporter(notice?.client)?.notify(notice);
  }

  #stopListening(): void {
    this.#subscribed = undefined;
    this.#notices.close();
  }
}
