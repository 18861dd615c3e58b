// The limits of servers, apart from any clock or socket. The simulation, the
// tests and the benchmarks all put these behind their requests.
//
// A model's `admit(now, call)` returns `{ status, headers }`, and its `leave()`
// is called when an admitted request has been served. `earliest(spent)` is the
// first time at which it can have admitted so many requests.

/** Seeded random numbers, from 0 to 1. */
export function seededRandom(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1);
  return () => {
    state = state + 0x6d2b79f5 | 0;
    let bits = Math.imul(state ^ state >>> 15, state | 1);
    bits ^= bits + Math.imul(bits ^ bits >>> 7, bits | 61);
    return ((bits ^ bits >>> 14) >>> 0) / 2 ** 32;
  };
}

const seconds = (ms) => Math.ceil(ms / 1000);

/** The headers of each style, for `{ limit, remaining, reset, window, now }`. */
export const STYLES = {
  none: () => ({}),
  ietf: ({ limit, remaining, reset, window }) => ({
    "ratelimit": `"default";r=${remaining};t=${seconds(reset)}`,
    "ratelimit-policy": `"default";q=${limit};w=${seconds(window)}`,
  }),
  github: ({ limit, remaining, reset, now }) => ({
    "date": new Date(now).toUTCString(),
    "x-ratelimit-limit": `${limit}`,
    "x-ratelimit-remaining": `${remaining}`,
    "x-ratelimit-reset": `${seconds(now + reset)}`,
  }),
  discord: ({ limit, remaining, reset }) => ({
    "x-ratelimit-limit": `${limit}`,
    "x-ratelimit-remaining": `${remaining}`,
    "x-ratelimit-reset-after": `${Math.ceil(reset) / 1000}`,
  }),
  openai: ({ limit, remaining, reset }, name = "requests") => ({
    [`x-ratelimit-limit-${name}`]: `${limit}`,
    [`x-ratelimit-remaining-${name}`]: `${remaining}`,
    [`x-ratelimit-reset-${name}`]: `${Math.ceil(reset)}ms`,
  }),
  anthropic: ({ limit, remaining, reset, now }, name = "requests") => ({
    "date": new Date(now).toUTCString(),
    [`anthropic-ratelimit-${name}-limit`]: `${limit}`,
    [`anthropic-ratelimit-${name}-remaining`]: `${remaining}`,
    [`anthropic-ratelimit-${name}-reset`]: new Date(now + reset).toISOString()
      .replace(/\.\d+/, ""),
  }),
};

class Bucket {
  constructor(limit, perSecond) {
    Object.assign(this, { limit, level: limit, rate: perSecond / 1000 });
  }

  has(amount, now) {
    const refill = (now - (this.now ?? now)) * this.rate;
    this.level = Math.min(this.limit, this.level + refill);
    this.now = now;
    return this.level >= amount - 1e-9;
  }

  get figures() {
    const { limit, level, rate, now } = this;
    const remaining = Math.floor(level + 1e-9);
    const reset = (limit - level) / rate;
    return { limit, remaining, reset, window: limit / rate, now };
  }

  earliest(spent) {
    return Math.max(0, spent - this.limit) / this.rate;
  }
}

export const MODELS = {
  /** No limit. It fails the calls that are `dead`, and a share of any others. */
  open({ status = 503, flaky = 0, seed = 0 }) {
    const random = seededRandom(seed);
    return {
      admit: (_now, { dead }) => ({
        status: dead || random() < flaky ? status : 200,
      }),
    };
  },

  /** Refuses beyond `limit` requests at once. */
  concurrency({ limit, status = 503, retryAfter }) {
    const headers = retryAfter ? { "retry-after": `${retryAfter}` } : {};
    let active = 0;
    return {
      atOnce: limit,
      admit: () =>
        active < limit ? (active++, { status: 200 }) : { status, headers },
      leave: () => active--,
    };
  },

  bucket({ burst, perSecond, style = "none", retryAfter, status = 429 }) {
    const bucket = new Bucket(burst, perSecond);
    return {
      earliest: ({ requests }) => bucket.earliest(requests),
      admit(now) {
        const fits = bucket.has(1, now);
        if (fits) bucket.level--;
        const headers = STYLES[style](bucket.figures);
        if (!fits && retryAfter) headers["retry-after"] = `${retryAfter}`;
        return { status: fits ? 200 : status, headers };
      },
    };
  },

  /** A fixed window, which begins with a request or is `aligned` to the clock. */
  window({ limit, window, style = "none", aligned, retryAfter }) {
    let [end, used] = [-Infinity, 0];
    return {
      earliest: ({ requests }) => (Math.ceil(requests / limit) - 1) * window,
      admit(now) {
        if (now >= end) {
          [end, used] = [now + window - (aligned ? now % window : 0), 0];
        }
        const fits = used++ < limit;
        const [remaining, reset] = [Math.max(0, limit - used), end - now];
        const headers = STYLES[style]({ limit, remaining, reset, window, now });
        if (!fits && retryAfter) headers["retry-after"] = `${seconds(reset)}`;
        return { status: fits ? 200 : 429, headers };
      },
    };
  },

  /** A sliding window, whose reset is when its oldest request leaves it. */
  sliding({ limit, window, style = "none" }) {
    const times = [];
    return {
      earliest: ({ requests }) => (Math.ceil(requests / limit) - 1) * window,
      admit(now) {
        while (times[0] + window <= now) times.shift();
        const fits = times.length < limit;
        if (fits) times.push(now);
        const remaining = limit - times.length;
        const reset = times[0] + window - now;
        const headers = STYLES[style]({ limit, remaining, reset, window, now });
        return { status: fits ? 200 : 429, headers };
      },
    };
  },

  /** Behaves as the model `before`, and from the call `at` as the model `after`. */
  changing({ before, after, at }) {
    const models = [before, after].map((server) => MODELS[server.kind](server));
    let requests = 0;
    return {
      admit: (now, call) => models[+(requests++ >= at)].admit(now, call),
    };
  },

  /** Buckets of requests and of tokens, which both fill up in `window`. */
  llm({ requests, tokens, window, style = "openai" }) {
    const requestBucket = new Bucket(requests, requests / window * 1000);
    const tokenBucket = new Bucket(tokens, tokens / window * 1000);
    return {
      earliest: (spent) =>
        Math.max(
          requestBucket.earliest(spent.requests),
          tokenBucket.earliest(spent.tokens),
        ),
      admit(now, call) {
        const fits = requestBucket.has(1, now) &
          tokenBucket.has(call.tokens, now);
        if (fits) {
          requestBucket.level--;
          tokenBucket.level -= call.tokens;
        }
        const headers = {
          ...STYLES[style](requestBucket.figures),
          ...STYLES[style](tokenBucket.figures, "tokens"),
        };
        return { status: fits ? 200 : 429, headers };
      },
    };
  },
};

/**
 * Makes calls that take `latency` give or take the share `spread`, and 100 to
 * 1,900 tokens. The share `dead` of them go to URLs that always fail.
 */
export function makeCalls(
  { count, latency, spread = 0.5, dead = 0, seed = 0 },
) {
  const random = seededRandom(seed);
  return Array.from({ length: count }, (_, id) => ({
    id,
    latency: latency * (1 + spread * (2 * random() - 1)),
    tokens: Math.round(100 + 1800 * random()),
    dead: random() < dead,
  }));
}

/**
 * The time that the live calls take a client that knows the limit, is never
 * refused, and keeps at most `atOnce` in flight.
 */
export function bestTime(model, calls, atOnce, roundTrip = 0) {
  const freeAt = Array(Math.min(atOnce, model.atOnce ?? atOnce)).fill(0);
  const spent = { requests: 0, tokens: 0 };
  for (const { latency, tokens } of calls.filter(({ dead }) => !dead)) {
    spent.requests++;
    spent.tokens += tokens;
    const slot = freeAt.indexOf(Math.min(...freeAt));
    const start = Math.max(freeAt[slot], model.earliest?.(spent) ?? 0);
    freeAt[slot] = start + latency + roundTrip;
  }
  return Math.max(...freeAt);
}
