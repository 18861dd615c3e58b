// Reads what a response says about its server's limits. A value that makes no
// sense is left out.

/** What one response says of one quota. */
export interface QuotaFigures {
  /** Tells the quotas of a host apart. */
  name: string;
  /** Whether a call may take any amount of it, and not exactly one. */
  countsTokens: boolean;
  /** Whether it refills all the while, so that `reset` means "full again". */
  refills: boolean;
  limit: number | undefined;
  remaining: number;
  /** Milliseconds from the response until it resets, at the latest. */
  reset: number | undefined;
}

/** What one response says of its server's limits. */
export interface RateHeaders {
  /** The wait that it asks for, in milliseconds. */
  retryAfter: number | undefined;
  quotas: QuotaFigures[];
  /** The server's time, in milliseconds since the epoch. */
  date: number | undefined;
}

type Text = string | null | undefined;

const UNITS: Record<string, number> = {
  h: 3_600_000,
  m: 60_000,
  s: 1000,
  ms: 1,
};

function readNumber(text: Text): number | undefined {
  return text && /^\d{1,16}(\.\d+)?$/.test(text) ? Number(text) : undefined;
}

function readSeconds(text: Text): number | undefined {
  const seconds = readNumber(text);
  return seconds && seconds * 1000;
}

/** Reads an HTTP date or RFC 3339. `Date.parse` alone accepts almost anything. */
function readDate(text: Text): number | undefined {
  if (!text || !/\d\d:\d\d:\d\d/.test(text)) return undefined;
  // The oldest HTTP format ends with the year, and means GMT without saying so.
  return Date.parse(/:\d\d \d{4}$/.test(text) ? `${text} GMT` : text) ||
    undefined;
}

/** Reads a duration such as `12ms` or `6m0s`. */
function readDuration(text: Text): number | undefined {
  if (!text || !/^(\d{1,9}(\.\d+)?(h|ms|m|s))+$/.test(text)) return undefined;
  let total = 0;
  for (const [, amount, unit] of text.matchAll(/([\d.]+)(h|ms|m|s)/g)) {
    total += Number(amount) * UNITS[unit!]!;
  }
  return total;
}

function timeUntil(time: number | undefined, now: number): number | undefined {
  return time && Math.max(0, time - now);
}

/** Reads seconds left, a duration, a date, or epoch seconds or milliseconds. */
function readReset(text: Text, now: number): number | undefined {
  const number = readNumber(text);
  if (number === undefined) {
    const date = readDate(text);
    // A date in whole seconds may have been rounded down.
    const rounding = text?.includes(".") ? 0 : 1000;
    return readDuration(text) ?? timeUntil(date && date + rounding, now);
  }
  // No window is 31 years long, and no reset was before 2001.
  if (number < 1e9) return number * 1000;
  return timeUntil(number < 1e12 ? number * 1000 : number, now);
}

/** Reads a list such as `"a";r=1;t=2, "b";r=3`. An item's own value is at `""`. */
function readItems(text: Text): Map<string, string>[] {
  return (text?.match(/("[^"]*"|[^,"])+/g) ?? []).map((item) => {
    const fields = new Map<string, string>();
    for (const part of item.match(/("[^"]*"|[^;"])+/g) ?? []) {
      const [, key = "", value] = /^(?:(\w+)=)?"?([^"]*)/.exec(part.trim())!;
      if (!fields.has(key)) fields.set(key, value!);
    }
    return fields;
  });
}

/**
 * Reads the headers of a response. `localTime` stands in for a missing `Date`:
 * otherwise times are measured from that header, because clocks differ.
 */
export function readRateHeaders(
  headers: Pick<Headers, "get">,
  localTime: number,
): RateHeaders {
  const get = (name: string) => headers.get(name);
  const date = readDate(get("date"));
  const now = date ?? localTime;
  const wait = get("retry-after");
  return {
    retryAfter: readNumber(get("retry-after-ms")) ?? readSeconds(wait) ??
      timeUntil(readDate(wait), now),
    // A response from a cache repeats old figures.
    quotas: readNumber(get("age")) ? [] : readQuotas(get, now),
    date,
  };
}

function readQuotas(get: (name: string) => Text, now: number): QuotaFigures[] {
  const quotas: QuotaFigures[] = [];
  function add(
    name: string,
    remainingText: Text,
    limitText: Text,
    reset: Text,
    refills = false,
  ) {
    const remaining = readNumber(remainingText);
    // The early drafts put policies after the limit: `100, 100;w=60`.
    const limit = readNumber(limitText?.split(/[,;]/)[0]);
    if (remaining === undefined || limit === 0 || remaining > limit!) return;
    quotas.push({
      name,
      countsTokens: refills && name.endsWith("tokens"),
      refills: refills && limit !== undefined,
      limit,
      remaining,
      reset: readReset(reset, now),
    });
  }

  const items = readItems(get("ratelimit"));
  const policies = items.length ? readItems(get("ratelimit-policy")) : [];
  for (const item of items) {
    const name = item.get("");
    const policy = policies.find((policy) => policy.get("") === name);
    if (
      name === undefined || !/^requests?$/.test(policy?.get("qu") ?? "requests")
    ) continue;
    // Later drafts call `r` and `t` "a" and "w".
    const reset = item.get("t") ?? item.get("w") ?? policy?.get("w");
    add(
      `policy ${name}`,
      item.get("r") ?? item.get("a"),
      policy?.get("q"),
      reset,
    );
  }
  // Draft 7: `limit=100, remaining=50, reset=30`.
  const field = (key: string) => items.find((item) => item.has(key))?.get(key);
  add("window", field("remaining"), field("limit"), field("reset"));

  // Servers repeat one quota in several styles, and the newest is the most exact.
  for (const prefix of ["ratelimit-", "x-ratelimit-", "x-rate-limit-"]) {
    const remaining = quotas.length ? undefined : get(`${prefix}remaining`);
    if (!remaining) continue;
    const reset = get(`${prefix}reset-after`) ?? get(`${prefix}reset`);
    add("window", remaining, get(`${prefix}limit`), reset);
  }

  function addRefilling(name: string, header: (figure: string) => string) {
    const remaining = get(header("remaining"));
    if (!remaining) return;
    add(name, remaining, get(header("limit")), get(header("reset")), true);
  }
  for (const name of ["requests", "tokens"]) {
    addRefilling(name, (figure) => `x-ratelimit-${figure}-${name}`);
  }
  for (const name of ["requests", "tokens", "input-tokens", "output-tokens"]) {
    addRefilling(name, (figure) => `anthropic-ratelimit-${name}-${figure}`);
  }
  return quotas;
}
