// A proxy in front of Redis, which counts the traffic and can lose or delay it.

import { once } from "node:events";
import { connect, createServer } from "node:net";

/** Listens on loopback, and passes each connection on to the port `target`. */
export async function startProxy(target) {
  const sockets = new Set();
  let delayed;
  const proxy = {
    /** New connections go to this port. */
    target,
    connections: 0,
    /** The bytes that went to Redis, and the reports among them. */
    bytes: 0,
    reports: 0,
    /**
     * Sees each piece from Redis. "cut" ends its connection, "drop" skips it, and
     * a promise keeps it back.
     */
    filter: (_text, _connection) => {},
    /** Keeps back all that Redis sends, until the result is called. */
    delayReplies() {
      const pieces = delayed = [];
      return () => {
        delayed = undefined;
        for (const send of pieces) send();
      };
    },
    async [Symbol.asyncDispose]() {
      for (const socket of sockets) socket.destroy();
      await new Promise((resolve) => server.close(resolve));
    },
  };
  const server = createServer((client) => {
    const connection = { number: ++proxy.connections, subscribed: false };
    const redis = connect(proxy.target, "127.0.0.1");
    for (const [one, other] of [[client, redis], [redis, client]]) {
      sockets.add(one.setNoDelay());
      one.on("error", () => {}).on("close", () => {
        sockets.delete(one);
        other.destroy();
      });
    }
    client.on("data", (piece) => {
      proxy.bytes += piece.length;
      proxy.reports += `${piece}`.split('{"version":').length - 1;
      connection.subscribed ||= /\nsubscribe\r/i.test(piece);
      redis.write(piece);
    });
    redis.on("data", (piece) => {
      const fate = proxy.filter(`${piece}`, connection);
      if (fate === "cut") client.destroy();
      else if (fate === "drop") return;
      else if (fate?.then) fate.then(() => client.write(piece));
      else if (delayed) delayed.push(() => client.write(piece));
      else client.write(piece);
    });
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  proxy.url = `redis://127.0.0.1:${server.address().port}`;
  return proxy;
}
