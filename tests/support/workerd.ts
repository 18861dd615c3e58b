// Starts real workerd on a bundle.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { basename } from "node:path";
import newBuild from "workerd";
import oldBuild from "workerd-old";

/** The builds differ in what one request may do to another's objects. */
export const WORKERD_BUILDS = {
  new: { binary: newBuild.default, date: "2026-12-01" },
  // The oldest compatibility date that the library supports.
  old: { binary: oldBuild.default, date: "2024-10-14" },
};

/** The flags under which sharing needs other means. The first is forced by Cloudflare's Vitest pool. */
export const WORKERD_FLAGGED = {
  "no_handle_cross_request_promise_resolution": {
    ...WORKERD_BUILDS.new,
    flags: ["no_handle_cross_request_promise_resolution"],
  },
  "no_global_navigator": {
    ...WORKERD_BUILDS.new,
    flags: ["no_global_navigator"],
  },
};

/** The service of one isolate. The Durable Objects all live in the first. */
function describeIsolate(index, bundle, options) {
  const { build, vars = {}, objects = {}, onDisk } = options;
  const bindings = [
    ...Object.entries(vars)
      .map(([name, text]) => `(name = "${name}", text = "${text}")`),
    ...Object.entries(objects).map(([name, className]) =>
      `(name = "${name}", durableObjectNamespace =
        (className = "${className}", serviceName = "isolate0"))`
    ),
  ];
  const namespaces = Object.values(index === 0 ? objects : {}).map((name) =>
    `(className = "${name}", uniqueKey = "${name}", enableSql = ${!!onDisk})`
  );
  return `(name = "isolate${index}", worker = (
    modules = [(name = "main.js", esModule = embed "${basename(bundle)}")],
    compatibilityDate = "${build.date}",
    compatibilityFlags = ${JSON.stringify(build.flags ?? [])},
    bindings = [${bindings}],
    durableObjectNamespaces = [${namespaces}],
    durableObjectStorage = (${
    onDisk ? `localDisk = "disk"` : "inMemory = void"
  }),
  ))`;
}

/**
 * Serves a bundled Worker on loopback, which is also all that it can reach.
 * `vars` become text bindings, and `objects` maps bindings to the names of
 * Durable Object classes. Only objects that are `onDisk`, in that folder, are ever
 * evicted. Each of several `isolates` has a port. End it with `await using`.
 */
export async function serveWorker(bundle, options = {}) {
  const { build = WORKERD_BUILDS.new, isolates = 1, onDisk } = options;
  const indexes = [...Array(isolates).keys()];
  const services = [
    ...indexes.map((n) => describeIsolate(n, bundle, { ...options, build })),
    `(name = "internet", network = (allow = ["127.0.0.1/32"]))`,
    ...onDisk
      ? [`(name = "disk", disk = (path = "${onDisk}", writable = true))`]
      : [],
  ];
  const sockets = indexes.map((n) =>
    `(name = "${n}", address = "127.0.0.1:0", http = (), service = "isolate${n}")`
  );
  const config = `${bundle}.capnp`;
  await Deno.writeTextFile(
    config,
    `using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (services = [${services}], sockets = [${sockets}]);`,
  );

  const child = spawn(build.binary, ["serve", config, "--control-fd=1"], {
    stdio: ["ignore", "pipe", "pipe"],
  });
  const closed = once(child, "close");
  let log = "";
  child.stderr.on("data", (chunk) => log += chunk);
  const ports = await new Promise((resolve, reject) => {
    child.stdout.on("data", (chunk) => {
      log += chunk;
      const ports = indexes.map((n) =>
        Number(log.match(`"socket":"${n}","port":(\\d+)`)?.[1])
      );
      if (ports.every(Boolean)) resolve(ports);
    });
    closed.then(() => reject(new Error(`workerd did not start:\n${log}`)));
  });
  return {
    port: ports[0],
    ports,
    url: `http://127.0.0.1:${ports[0]}`,
    log: () => log,
    async [Symbol.asyncDispose]() {
      child.kill("SIGKILL");
      await closed;
    },
  };
}
