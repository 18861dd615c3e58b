import { assert } from "@std/assert";
import { limitFetch } from "../../../fetch/mod.ts";
import { deferred, settle } from "../../support/helpers.ts";

export const URL_A = "https://a.test/";

/** A response with no body. */
export const reply = (status, headers) =>
  new Response(null, { status, headers });

/**
 * Makes a limited fetch over a mock, which records each attempt in `sent`.
 * `answer(attempt)` returns its response. Without it, the test settles each one.
 */
export function mocked(answer, options) {
  const sent = [];
  const fetch = limitFetch({
    fetch(input, init) {
      const attempt = {
        input,
        init,
        at: Date.now(),
        index: sent.length,
        ...deferred(),
      };
      sent.push(attempt);
      return answer ? answer(attempt) : attempt.promise;
    },
    ...options,
  });
  return { fetch, sent };
}

/** Moves a `FakeTime` from timer to timer until `promise` settles, and returns it. */
export async function finish(time, promise) {
  let done = false;
  promise.then(() => done = true, () => done = true);
  for (let idle = 0; !done;) {
    // Most steps need only microtasks, and a browser's timer takes 4 ms.
    for (let step = 0; step < 100; step++) await undefined;
    if (done) break;
    if (time.next()) idle = 0;
    else {
      assert(idle++ < 20, "It hangs");
      await settle();
    }
  }
  return promise;
}

/** A body that the test feeds, or that is `endless`, and counts what is read of it. */
export function source(endless) {
  const body = { bytesRead: 0, cancelled: false };
  body.stream = new ReadableStream({
    start: (controller) => void (body.controller = controller),
    pull(controller) {
      if (!endless) return;
      body.bytesRead += 16_384;
      controller.enqueue(new Uint8Array(16_384));
    },
    cancel: () => void (body.cancelled = true),
  }, { highWaterMark: 0 });
  body.send = (text) => body.controller.enqueue(new TextEncoder().encode(text));
  return body;
}

/** Returns what a promise rejects with. */
export function failureOf(promise) {
  return promise.then(
    () => assert(false, "It did not reject"),
    (error) => error,
  );
}
