/** The part of an `ioredis` client that the brokers use. */
export interface RedisClient {
  /** While it is `"connecting"` or `"connect"`, commands wait for `"ready"`. */
  readonly status?: string;
  /** Sends a command, and gives its reply. */
  call(command: string, ...args: (string | number)[]): Promise<unknown>;
  /** Listens to the state of the connection. */
  on(
    event: "ready" | "error" | "close",
    listener: (error?: unknown) => void,
  ): unknown;
  /** Closes the connection for good. */
  disconnect(): void;
}

/** The options of `SidekiqBroker` and `ResqueBroker`. */
export interface RedisBrokerOptions {
  /** Gives a new client at each call, such as `() => new Redis(url)`. */
  connect: () => RedisClient;
  /** Goes before every key, with a colon. Default: none, or `"resque"`. */
  namespace?: string | undefined;
}
