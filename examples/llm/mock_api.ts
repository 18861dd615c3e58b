// A stand-in for an LLM API, on loopback. It shares no code with the library, so
// it is an independent judge of whether a client keeps to the quota.

/** What the API allows in any `interval` milliseconds. */
export interface Quota {
  requests: number;
  tokens: number;
  interval: number;
}

/** The body of a call. */
export interface Prompt {
  prompt: string;
  max_tokens: number;
}

/** The body of a reply. */
export interface Completion {
  text: string;
  usage: { total_tokens: number };
}

/** Real APIs count by the minute. A short window keeps the example short. */
export const QUOTA: Quota = { requests: 150, tokens: 40_000, interval: 2000 };

interface Call {
  at: number;
  tokens: number;
}

const tokensOf = (calls: Call[]) =>
  calls.reduce((sum, { tokens }) => sum + tokens, 0);

/** The length of a reply: always the same for one prompt, but hard to foresee. */
function replyLength({ prompt, max_tokens }: Prompt): number {
  let hash = 0;
  for (const letter of prompt) hash = (hash * 31 + letter.charCodeAt(0)) % 9973;
  return Math.ceil(max_tokens * (hash / 9973) ** 2);
}

/** Serves `GET /quota` and `POST /complete`, and answers 429 beyond the quota. */
export class MockApi implements AsyncDisposable {
  refused = 0;
  readonly #accepted: Call[] = [];
  readonly #server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    (request) => this.#answer(request),
  );
  readonly url = `http://127.0.0.1:${this.#server.addr.port}`;

  get accepted(): number {
    return this.#accepted.length;
  }

  /** The tokens that count against the quota now. */
  get recentTokens(): number {
    return tokensOf(this.#recentCalls());
  }

  /**
   * The share of the token quota that was used, in the whole windows between the
   * first call and the last. It is `NaN` if there is no such window.
   */
  get shareUsed(): number {
    const calls = this.#accepted;
    if (!calls.length) return NaN;
    const windowOf = ({ at }: Call) =>
      Math.floor((at - calls[0]!.at) / QUOTA.interval);
    const windows = windowOf(calls.at(-1)!);
    const used = tokensOf(calls.filter((call) => windowOf(call) < windows));
    return used / (windows * QUOTA.tokens);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#server.shutdown();
  }

  #recentCalls(): Call[] {
    const since = performance.now() - QUOTA.interval;
    return this.#accepted.slice(
      this.#accepted.findLastIndex(({ at }) => at <= since) + 1,
    );
  }

  async #answer(request: Request): Promise<Response> {
    if (request.method === "GET") return Response.json(QUOTA);
    const body: Prompt = await request.json();
    const length = replyLength(body);
    const tokens = body.prompt.split(" ").length + length;
    const recent = this.#recentCalls();
    if (
      recent.length >= QUOTA.requests ||
      tokensOf(recent) + tokens > QUOTA.tokens
    ) {
      this.refused++;
      const headers = { "retry-after": "1" };
      return new Response(null, { status: 429, headers });
    }
    this.#accepted.push({ at: performance.now(), tokens });
    await new Promise((resolve) => setTimeout(resolve, 40 + length / 4));
    const reply: Completion = {
      text: "word ".repeat(length),
      usage: { total_tokens: tokens },
    };
    return Response.json(reply);
  }
}
