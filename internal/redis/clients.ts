// The Redis clients that users bring, and one interface over all of them.

import { refuse } from "../check.ts";

/** The part of an `ioredis` or `iovalkey` client that this library uses. */
export interface RedisClient {
  /** While it is `"connecting"` or `"connect"`, commands wait for `"ready"`. */
  readonly status?: string;
  /** Sends a command, and returns its reply. */
  call(command: string, ...args: (string | number)[]): Promise<unknown>;
  /** Listens to the state of the connection. */
  on(
    event: "ready" | "error" | "close",
    listener: (error?: unknown) => void,
  ): unknown;
  /** Closes the connection permanently. */
  disconnect(): void;
}

/** The part of a node-redis client (the package `redis`) that this library uses. */
export interface NodeRedisClient {
  /** Whether `connect` was called. */
  readonly isOpen: boolean;
  /** Whether it can send commands. */
  readonly isReady: boolean;
  /** Opens the connection. */
  connect(): Promise<unknown>;
  /** Sends a command, and returns its reply. */
  sendCommand(args: string[]): Promise<unknown>;
  /** Listens to a channel. */
  subscribe(
    channel: string,
    listener: (message: string) => void,
  ): Promise<unknown>;
  /** Listens to the state of the connection. */
  on(event: string, listener: (error?: unknown) => void): unknown;
  /** Closes the connection permanently. Later versions call it `destroy`. */
  disconnect(): unknown;
}

/** The part of Bun's `RedisClient` that this library uses. */
export interface BunRedisClient {
  /** Whether it can send commands. */
  readonly connected: boolean;
  /** Opens the connection. */
  connect(): Promise<unknown>;
  /** Sends a command, and returns its reply. */
  send(command: string, args: string[]): Promise<unknown>;
  /** Listens to a channel. */
  subscribe(
    channel: string,
    listener: (message: string) => void,
  ): Promise<unknown>;
  /** Closes the connection permanently. */
  close(): void;
}

/** A client of ioredis, iovalkey, node-redis (the package `redis`) or Bun. */
export type AnyRedisClient = RedisClient | NodeRedisClient | BunRedisClient;

/** What a connection needs of a client, whichever it is. */
export interface ClientAdapter {
  /** Connects if need be. If that fails, it rejects or reports the loss. */
  connect(): Promise<unknown>;
  /** Whether it has lost its connection without reporting that. */
  isDown?(): boolean;
  send(command: string, args: string[]): Promise<unknown>;
  subscribe(
    channel: string,
    listener: (message: string) => void,
  ): Promise<unknown>;
  /** Whether an error is Redis's own reply, and not a fault of the connection. */
  isReply(error: Error & { code?: unknown }): boolean;
  /** May throw or reject, if the client is closed already. */
  close(): unknown;
}

type OnLost = (cause?: unknown) => void;

const adapted = new WeakSet<object>();

/** Checks what `connect()` returned, and calls `onLost` at any trouble with it. */
export function adaptClient(
  client: AnyRedisClient,
  onLost: OnLost,
): ClientAdapter {
  const has = (...names: string[]) =>
    names.every((name) => typeof Object(client)[name] === "function");
  if (adapted.has(client)) {
    refuse("connect()", "a new client each time", client);
  }
  const adapter = has("call", "on", "disconnect")
    ? adaptIoredis(client as RedisClient, onLost)
    : has("sendCommand", "connect", "on")
    ? adaptNodeRedis(client as NodeRedisClient, onLost)
    : has("send", "connect", "close")
    ? adaptBun(client as BunRedisClient, onLost)
    : refuse(
      "connect()",
      "an ioredis client, or one of iovalkey, node-redis or Bun",
      client,
    );
  adapted.add(client);
  // The client would add it to some of our keys, but not to all.
  const prefix = Object(client).options?.keyPrefix;
  if (prefix) {
    closeClient(adapter);
    refuse("keyPrefix", "left out, as scripts do not get it", prefix);
  }
  return adapter;
}

/** Closes a client, in whatever state it is. */
export function closeClient(adapter: ClientAdapter): void {
  new Promise((resolve) => resolve(adapter.close())).catch(() => {});
}

function adaptIoredis(client: RedisClient, onLost: OnLost): ClientAdapter {
  // The released type leaves these out, but every real client has them.
  const full = client as unknown as {
    connect(): Promise<void>;
    on(event: "message", listener: (from: string, text: string) => void): void;
  };
  client.on("error", onLost);
  client.on("close", () => onLost());
  return {
    connect: () =>
      new Promise((resolve, reject) => {
        const { status = "ready" } = client;
        // With `lazyConnect`, it waits to be asked.
        if (status === "wait") full.connect().catch(reject);
        else if (!status.includes("connect")) return resolve(undefined);
        client.on("ready", resolve);
      }),
    send: (command, args) => client.call(command, ...args),
    subscribe(channel, listener) {
      full.on("message", (from, text) => from === channel && listener(text));
      return client.call("subscribe", channel);
    },
    isReply: (error) => error.name === "ReplyError",
    close: () => client.disconnect(),
  };
}

function adaptNodeRedis(
  client: NodeRedisClient & { destroy?(): void },
  onLost: OnLost,
): ClientAdapter {
  client.on("error", onLost);
  client.on("end", () => onLost());
  return {
    connect: () =>
      new Promise((resolve, reject) => {
        if (client.isReady) return resolve(undefined);
        if (client.isOpen) client.on("ready", resolve);
        else client.connect().then(resolve, reject);
      }),
    send: (command, args) => client.sendCommand([command, ...args]),
    subscribe: (channel, listener) => client.subscribe(channel, listener),
    // Its errors have no name or code of their own, and bundlers rename classes.
    // A reply begins with its kind in capitals, such as ERR or NOSCRIPT.
    isReply: (error) => !error.code && /^[A-Z]{3,} /.test(error.message),
    close: () => client.destroy ? client.destroy() : client.disconnect(),
  };
}

function adaptBun(client: BunRedisClient, onLost: OnLost): ClientAdapter {
  const hooks = client as {
    onconnect?: (() => void) | null;
    onclose?: ((error: unknown) => void) | null;
  };
  const { onconnect, onclose } = hooks;
  let connects = client.connected ? 1 : 0;
  // It reconnects in silence, so a second connect is the first sign of a loss.
  hooks.onconnect = () => {
    if (++connects > 1) Promise.resolve().then(onLost);
    onconnect?.call(client);
  };
  hooks.onclose = (error) => {
    Promise.resolve(error).then(onLost);
    onclose?.call(client, error);
  };
  return {
    connect: () => client.connect(),
    isDown: () => !client.connected,
    send: (command, args) => client.send(command, args),
    subscribe: (channel, listener) => client.subscribe(channel, listener),
    isReply: (error) => error.code === "ERR_REDIS_SERVER_ERROR",
    close: () => client.close(),
  };
}
