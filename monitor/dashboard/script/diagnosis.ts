/** The page's script: says in words why a dispatch is slow or stuck. */
export const DIAGNOSIS = `
function diagnose(now) {
  const [label, tone, text] = mainFinding(now);
  const unfinished = now.enqueued - now.succeeded - now.failed - now.cancelled;
  // These hold slots, yet are in no list: their tasks have moved on.
  const aborted = now.running - (unfinished - now.length - now.suspended);
  const sentences = [
    now.stuckCount && plural(now.stuckCount, "task is", "tasks are") + " stuck.",
    text,
    aborted > 0 && plural(aborted, "slot is", "slots are") +
      " held by cancelled or timed-out work that has not returned.",
  ];
  const stuck = now.stuckCount > 0 && tone !== "warn";
  return {
    label: stuck ? figure(now.stuckCount) + " stuck" : label,
    tone: stuck ? "bad" : tone,
    text: sentences.filter(Boolean).join(" "),
  };
}

function mainFinding(now) {
  const waiting = now.length
    ? plural(now.length, "task waits", "tasks wait")
    : "";
  const andWaiting = waiting ? ", and " + waiting + "." : ".";
  if (now.closed) {
    const risk = waiting && " A maxGo of 0 would cancel what waits.";
    return ["Closed", "quiet", "The dispatch is closed" + andWaiting + risk];
  }
  if (!now.started) {
    return ["Stopped", "warn", "Nothing starts while it is stopped" + andWaiting];
  }
  if (now.maxGo === 0) {
    return ["Held", "warn", "Nothing starts while maxGo is 0" + andWaiting];
  }
  if (waiting && now.running >= now.maxGo) {
    return ["At its limit", "busy", "Every slot is taken" + andWaiting];
  }
  if (waiting) {
    const causes = now.rate
      ? " for the rate limit, a delay, a retry or a group's limit."
      : " for a delay, a retry or a group's limit.";
    return ["Waiting", "busy", "Slots are free, but " + waiting + causes];
  }
  return now.running || now.suspended
    ? ["Running", "good", "No task is waiting to start."]
    : ["Idle", "quiet", "No task is running or waiting."];
}
`;
