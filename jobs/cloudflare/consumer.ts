import { checkObject, numberCheck, refuse } from "../../internal/check.ts";
import { warnUnknownOptions } from "../../internal/options.ts";
import { Dispatch } from "../../mod.ts";
import { Attempt, GRACE, type QueueContext } from "../attempt.ts";
import { definitionsOf } from "../definition.ts";
import type { Jobs } from "../jobs.ts";
import { Sleeper } from "../sleeper.ts";
import { MAX_DELAY, readBody, toSeconds } from "./message.ts";
import type { MessageBatch } from "./types.ts";

// Nobody could raise a limit of 0, so every batch would hang.
const checkLimit = numberCheck(
  "an integer >= 1 or Infinity",
  (value) => value >= 1 && Math.floor(value) === value,
);

/** Always ask for a retry: the queue's own settings then decide. */
const brokerRetry = { times: Infinity, delay: 0 };

/**
 * Returns the `queue` handler of a Worker. It runs at most `maxGo` jobs at once
 * (default: no limit) over all its batches, and acknowledges or retries each
 * message separately.
 *
 * @example
 * ```ts
 * import { Jobs } from "@maxgo/dispatch/jobs";
 * import { consumer } from "@maxgo/dispatch/jobs/cloudflare";
 *
 * const jobs = new Jobs();
 * jobs.define("Greet", { run: ([name]) => console.log(`Hello, ${name}`) });
 * const queue = consumer(jobs, { maxGo: 4 });
 *
 * const body = { job: "Greet", args: ["Ada"] };
 * const message = { id: "1", body, attempts: 1, ack() {}, retry() {} };
 * await queue({ queue: "jobs", messages: [message] });
 * ```
 */
export function consumer(
  jobs: Jobs,
  options: { maxGo?: number | undefined } = {},
): (batch: MessageBatch) => Promise<void> {
  const definitions = definitionsOf.get(jobs) ?? refuse("jobs", "a Jobs", jobs);
  const { maxGo = Infinity } = checkObject("options", options);
  checkLimit("maxGo", maxGo);
  warnUnknownOptions("consumer", options, ["maxGo"]);
  const dispatch = new Dispatch({ maxGo, grace: GRACE });
  return async ({ queue, messages }) => {
    const sleeper = new Sleeper();
    const context = { queue, dispatch, definitions, brokerRetry, sleeper };
    await Promise.all(
      messages.map((message) => handleMessage(message, context)),
    );
  };
}

async function handleMessage(
  message: MessageBatch["messages"][number],
  context: QueueContext,
): Promise<void> {
  const body = readBody(message.body, { id: message.id, queue: context.queue });
  if (!body) {
    console.error(`Message ${message.id} is not of the form { job, args }`);
    // Using up its retries is the only way into the dead-letter queue.
    return message.retry();
  }
  const { id, job: name, args, queue, retry } = body;
  const attempt = new Attempt(
    { id, name, args, attempt: message.attempts, retries: retry },
    { ...context, queue },
  );
  const { attempts } = message;
  const times = retry ?? context.definitions.get(name)?.retry?.times;
  if (times !== undefined && attempts > times + 1) {
    // Once, in case crashes spent the attempts and nobody has heard of it.
    if (attempts === times + 2) attempt.log("No attempt is left");
    return message.retry();
  }
  const outcome = await attempt.run();
  // Its next delivery could not tell that `retry.when` had refused it.
  const isRefused = outcome.type === "failed" && attempts <= (times ?? 0);
  if (outcome.type === "succeeded" || isRefused) {
    message.ack();
    await attempt.runCallback(outcome);
  } else if (outcome.type === "retry") {
    const delaySeconds = Math.min(toSeconds(outcome.delay), MAX_DELAY);
    if (delaySeconds) message.retry({ delaySeconds });
    else message.retry();
    // Only the queue knows whether this attempt was the last.
    attempt.log(outcome.error);
  } else {
    message.retry();
    // Invalid arguments are found at every delivery, but are announced once.
    if (outcome.type === "invalid" && attempts > 1) attempt.log(outcome.error);
    else await attempt.runCallback(outcome);
  }
}
