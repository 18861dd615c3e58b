import { createSocket } from "node:dgram";
import { isIPv6 } from "node:net";
import type { Address } from "./config.ts";
import type { MessageIntake } from "./message_intake.ts";
import { type Listener, listening } from "./listen.ts";

/** The largest datagram that is taken. */
const MAX_BYTES = 8192;
/** A sender cannot be slowed, so what waits for a slow broker needs a bound. */
const MAX_WAITING = 10_000;

/** Takes each datagram as a job, and answers none. */
export async function listenUdp(
  at: Address,
  intake: MessageIntake,
): Promise<Listener> {
  const socket = createSocket(isIPv6(at.host) ? "udp6" : "udp4");
  let waiting = 0;
  socket.on("message", (bytes) => {
    if (bytes.length > MAX_BYTES) {
      intake.refuse("udp", 413, `the message is over ${MAX_BYTES} bytes`);
    } else if (waiting >= MAX_WAITING) {
      intake.refuse("udp", 503, "too many messages wait for the broker");
    } else {
      waiting++;
      const done = () => waiting--;
      intake.accept("udp", bytes).then(done, done);
    }
  });
  const bound = listening("udp", socket, at);
  socket.bind(at.port, at.host);
  return { address: await bound, close: () => void socket.close() };
}
