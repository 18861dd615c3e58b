import { type EventEmitter, once } from "node:events";
import type { AddressInfo } from "node:net";
import type { Address } from "./config.ts";
import { log, messageOf, UsageError } from "./log.ts";

/** A socket that listens. */
export interface Listener {
  /** Its host and port, as in a URL. */
  readonly address: string;
  close(): void;
}

/** Waits until a socket is bound, and returns its address. Later errors are logged. */
export async function listening(
  field: string,
  socket: EventEmitter & { address(): unknown },
  { host, port }: Address,
): Promise<string> {
  try {
    await once(socket, "listening");
  } catch (error) {
    throw new UsageError(
      `${field}: cannot listen on ${host} port ${port}: ${messageOf(error)}`,
    );
  }
  socket.on("error", (error) => log(`${field}: ${messageOf(error)}`));
  const { address, port: bound } = socket.address() as AddressInfo;
  return `${address.includes(":") ? `[${address}]` : address}:${bound}`;
}
