import { tempFolder } from "../../../support/commands.ts";
import { WORKERD_BUILDS } from "../../../support/workerd.ts";
import { startWorker } from "../../workers/support.ts";

/** Two isolates that share a `LimitsObject`, whose storage is on disk. */
export async function startIsolates(build = WORKERD_BUILDS.new) {
  await using stack = new AsyncDisposableStack();
  const worker = stack.use(
    await startWorker("tests/system/stores/cloudflare/worker.ts", {
      build: { ...build, flags: [...build.flags ?? [], "nodejs_als"] },
      objects: { LIMITS: "Limits" },
      isolates: 2,
      onDisk: stack.use(await tempFolder()).path,
    }),
  );
  const resources = stack.move();
  return {
    ...worker,
    /** Calls one of the test's own routes of the object. */
    object: (name, path, body) => worker.call("object", { name, path, body }),
    [Symbol.asyncDispose]: () => resources.disposeAsync(),
  };
}
