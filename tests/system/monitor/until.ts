import { delay } from "@std/async";

/** Asks again and again, for what sends no event, until the answer is truthy. */
export async function until(ask) {
  for (const start = Date.now(); Date.now() - start < 60_000; await delay(20)) {
    const answer = await ask();
    if (answer) return answer;
  }
  throw new Error(`It never came true: ${ask}`);
}
