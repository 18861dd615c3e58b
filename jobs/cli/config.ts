import {
  checkCount,
  checkDelay,
  numberCheck,
  optional,
  refuse,
} from "../../internal/check.ts";
import { checkLease } from "../jobs.ts";
import { checkName } from "../names_and_ids.ts";

/** Where to listen. */
export interface Address {
  readonly host: string;
  /** 0 lets the system choose. */
  readonly port: number;
}

/** A config file, checked and complete. */
export interface Config {
  readonly queues: Record<string, number>;
  readonly timeout: number;
  readonly lease: number | undefined;
  readonly http: Address | undefined;
  readonly token: string | undefined;
  readonly udp: Address | undefined;
}

const checkPort = numberCheck(
  "an integer from 0 to 65535",
  (value) => Number.isInteger(value) && value >= 0 && value < 65_536,
);

/**
 * Accepts a JSON object. With `known`, it refuses any other field, since a
 * misspelt one would do nothing in silence.
 */
export function readObject(
  name: string,
  value: unknown,
  known?: string[],
  prefix = "",
): Record<string, unknown> {
  if (typeof value !== "object" || !value || Array.isArray(value)) {
    refuse(name, "a JSON object", value);
  }
  const unknown = known &&
    Object.keys(value).find((key) => !known.includes(key));
  if (unknown === undefined) return value as Record<string, unknown>;
  throw new TypeError(
    `unknown field ${JSON.stringify(prefix + unknown)}: the fields are ${
      known!.join(", ")
    }`,
  );
}

/** Checks a parsed config file. `envToken` serves if it has no token. */
export function readConfig(json: unknown, envToken?: string): Config {
  const { queues, timeout = 25_000, lease, http, udp } = readObject(
    "the config",
    json,
    ["queues", "timeout", "lease", "http", "udp"],
  );
  const token = Object(http).token;
  return {
    queues: readQueues(queues),
    timeout: checkDelay("timeout", timeout as number),
    lease: optional(checkLease, "lease", lease as number | undefined),
    http: readAddress("http", http, ["token"]),
    token: token === undefined
      ? optional(checkToken, "DISPATCH_TOKEN", http ? envToken : undefined)
      : checkToken("http.token", token),
    udp: readAddress("udp", udp, []),
  };
}

function readQueues(value: unknown): Record<string, number> {
  const example = 'an object such as { "default": 10 }';
  if (typeof value !== "object" || Array.isArray(value)) {
    refuse("queues", example, value);
  }
  const queues = readObject("queues", value) as Record<string, number>;
  if (Object.keys(queues).length === 0) {
    throw new RangeError(`queues must be ${example}: received an empty one`);
  }
  for (const [queue, maxGo] of Object.entries(queues)) {
    // Nobody means a queue " mail", and its jobs would wait unseen.
    if (checkName("a name in queues", queue) !== queue.trim()) {
      refuse("a name in queues", "without spaces around it", queue, RangeError);
    }
    if (!Number.isInteger(maxGo)) {
      refuse(`queues.${queue}`, "an integer >= 0", maxGo);
    }
    checkCount(`queues.${queue}`, maxGo);
  }
  return queues;
}

function readAddress(
  name: string,
  value: unknown,
  more: string[],
): Address | undefined {
  if (value === undefined) return undefined;
  const known = ["port", "host", ...more];
  const { port, host = "127.0.0.1" } = readObject(
    name,
    value,
    known,
    `${name}.`,
  );
  // An empty host would bind every interface.
  if (typeof host !== "string" || !/^\S+$/.test(host)) {
    refuse(`${name}.host`, "a host name or an IP address", host);
  }
  return { host, port: checkPort(`${name}.port`, port as number) };
}

/** The error does not show the secret. */
function checkToken(name: string, token: string): string {
  if (typeof token === "string" && /^[!-~]+$/.test(token)) return token;
  throw new TypeError(`${name} must be a string of visible ASCII characters`);
}
