/** What other libraries call our options. */
const OUR_NAMES: Record<string, string> = {
  concurrency: "maxGo",
  maxConcurrent: "maxGo",
  limit: "maxGo",
  intervalCap: "rate",
  queueClass: "queue",
  retries: "retry",
};

const warned = new Set<string>();

/**
 * Warns once for each name in `options` that is not `known`. It does not throw,
 * since programs pass one object to several constructors.
 */
export function warnUnknownOptions(
  owner: string,
  options: object,
  known: readonly string[],
): void {
  for (const [name, value] of Object.entries(options)) {
    if (value === undefined || known.includes(name)) continue;
    const ours = OUR_NAMES[name]!;
    const message = `${owner} ignores the unknown option "${name}"` +
      (known.includes(ours) ? `: use "${ours}"` : "");
    if (!warned.has(message)) console.warn(message);
    warned.add(message);
  }
}
