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

/**
 * Serves a bundled Worker on loopback, which is also all that it can reach.
 * `vars` become text bindings, and `objects` maps bindings to the names of
 * Durable Object classes. End it with `await using`.
 */
export async function serveWorker(bundle, options = {}) {
  const { build = WORKERD_BUILDS.new, vars = {}, objects = {} } = options;
  const flags = JSON.stringify(build.flags ?? []);
  const bindings = [
    ...Object.entries(vars)
      .map(([name, text]) => `(name = "${name}", text = "${text}")`),
    ...Object.entries(objects).map(([name, className]) =>
      `(name = "${name}", durableObjectNamespace = "${className}")`
    ),
  ];
  const namespaces = Object.values(objects)
    .map((name) => `(className = "${name}", uniqueKey = "${name}")`);
  const config = `${bundle}.capnp`;
  await Deno.writeTextFile(
    config,
    `using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (
      services = [
        (name = "main", worker = (
          modules = [(name = "main.js", esModule = embed "${
      basename(bundle)
    }")],
          compatibilityDate = "${build.date}",
          compatibilityFlags = ${flags},
          bindings = [${bindings}],
          durableObjectNamespaces = [${namespaces}],
          durableObjectStorage = (inMemory = void),
        )),
        (name = "internet", network = (allow = ["127.0.0.1/32"])),
      ],
      sockets = [(name = "http", address = "127.0.0.1:0", http = (), service = "main")],
    );`,
  );

  const child = spawn(build.binary, ["serve", config, "--control-fd=1"], {
    stdio: ["ignore", "pipe", "pipe"],
  });
  const closed = once(child, "close");
  let log = "";
  child.stderr.on("data", (chunk) => log += chunk);
  const port = await new Promise((resolve, reject) => {
    child.stdout.on("data", (chunk) => {
      log += chunk;
      const port = log.match(/"port":(\d+)/)?.[1];
      if (port) resolve(Number(port));
    });
    closed.then(() => reject(new Error(`workerd did not start:\n${log}`)));
  });
  return {
    port,
    url: `http://127.0.0.1:${port}`,
    log: () => log,
    async [Symbol.asyncDispose]() {
      child.kill("SIGKILL");
      await closed;
    },
  };
}
