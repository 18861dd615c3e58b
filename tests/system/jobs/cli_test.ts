import { Buffer } from "node:buffer";
import { createSocket } from "node:dgram";
import { join } from "node:path";
import {
  assertEquals,
  assertMatch,
  assertNotMatch,
  assertStringIncludes,
} from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { bundle, run, RUNTIMES, tempFolder } from "../../support/commands.ts";
import { NEEDS_REDIS } from "../../support/redis.ts";
import { redisJobs } from "../../support/redis_jobs.ts";
import { CLI, fixture, startWorker } from "./support.ts";

const queues = { default: 1 };

async function request(worker, path, { token = "secret", ...init } = {}) {
  const headers = { authorization: `Bearer ${token}` };
  const response = await fetch(worker.url + path, { ...init, headers });
  return { status: response.status, text: await response.text() };
}

function post(worker, body, token) {
  if (typeof body !== "string") body = JSON.stringify(body);
  return request(worker, "/jobs", { method: "POST", body, token });
}

async function send(worker, ...datagrams) {
  const socket = createSocket("udp4");
  await new Promise((bound) => socket.bind(0, "127.0.0.1", bound));
  for (const datagram of datagrams) {
    await new Promise((sent) =>
      socket.send(datagram, worker.udpPort, "127.0.0.1", sent)
    );
  }
  await new Promise((closed) => socket.close(closed));
}

/** The options of `startWorker` for a runtime: Node needs JavaScript. */
async function on(runtime, folder) {
  if (runtime === "deno") return {};
  const build = (entry, name) =>
    bundle(entry, join(folder.path, name), { platform: "node" });
  return {
    command: [...RUNTIMES[runtime], await build(CLI, "cli.mjs")],
    module: await build(fixture("jobs.ts"), "jobs.mjs"),
  };
}

describe("The worker command", NEEDS_REDIS, () => {
  for (const runtime of Object.keys(RUNTIMES)) {
    it(`takes jobs by HTTP and UDP, and counts bad ones, on ${runtime}`, async () => {
      await using folder = await tempFolder();
      await using worker = startWorker(
        folder,
        { queues, http: { port: 0, token: "secret" }, udp: { port: 0 } },
        await on(runtime, folder),
      );
      await worker.ready();
      assertMatch(worker.output, /http:\/\/127\.0\.0\.1:/);
      assertMatch(
        worker.output,
        /udp:\/\/127\.0\.0\.1:\d+ \(no authentication/,
      );

      for (
        const [body, token, status, part] of [
          [{ job: "Say" }, "wrong", 401, "token"],
          ["{", undefined, 400, "JSON"],
          [[], undefined, 400, "a JSON object"],
          [{ job: "Nobody" }, undefined, 400, "Nobody"],
          [{ job: "Say", arg: [] }, undefined, 400, "unknown field"],
          ['{"job":"Say","args":[9007199254740993]}', undefined, 400, "2^53"],
          [" ".repeat(2e6), undefined, 413, "bytes"],
          [{ job: "Say", args: ["by http"] }, undefined, 202, '{"id":"'],
        ]
      ) {
        const response = await post(worker, body, token);
        assertEquals(response.status, status, response.text);
        assertStringIncludes(response.text, part);
      }
      await send(
        worker,
        "not\njson",
        Buffer.from([0x22, 0xff, 0x22]),
        JSON.stringify({ job: "Say", args: ["x".repeat(8200)] }),
        JSON.stringify({ job: "Say", args: ["by udp"], queue: "default" }),
      );
      await worker.printed(/said by http[^]*said by udp/);
      assertMatch(
        worker.output,
        /Refused udp message \(\d so far\).*8192 bytes/,
      );
      const { text } = await request(worker, "/metrics");
      assertStringIncludes(text, '{via="http",result="refused"} 7\n');
      assertStringIncludes(text, '{via="udp",result="refused"} 3\n');

      const change = { method: "PATCH", body: '{"maxGo":4}' };
      const changed = await request(worker, "/dispatches/default", change);
      assertEquals(JSON.parse(changed.text).maxGo, 4);
      worker.signal("SIGTSTP");
      await worker.printed(/taking no more jobs/);
      worker.signal("SIGTERM");
      assertEquals(await worker.exit, 0);
    });
  }

  it("takes no job by HTTP without a token, which a variable may give", async () => {
    await using folder = await tempFolder();
    for (
      const [env, status] of [[{}, 403], [{ DISPATCH_TOKEN: "secret" }, 202]]
    ) {
      await using worker = startWorker(folder, { queues, http: { port: 0 } }, {
        env,
      });
      await worker.ready();
      assertEquals((await post(worker, { job: "Say" })).status, status);
      const listed = await request(worker, "/jobs/failed");
      assertEquals(listed.status, status === 202 ? 200 : 403);
    }
  });

  it("names the limit of nesting, however deep the message is", async () => {
    await using folder = await tempFolder();
    const http = { port: 0, token: "secret" };
    await using worker = startWorker(folder, { queues, http });
    await worker.ready();
    const args = "[".repeat(200_000) + "]".repeat(200_000);
    const { status, text } = await post(worker, `{"job":"Say","args":${args}}`);
    assertEquals([status, text], [
      400,
      '{"error":"args must be nested at most 64 deep"}',
    ]);
  });

  it("lists, retries and removes failed jobs, behind the token", async () => {
    await using folder = await tempFolder();
    await using store = await redisJobs("resque");
    const entry = (payload) =>
      `{"payload":${payload},"error":"no","queue":"default"}`;
    await store.client.rpush("resque:failed", [
      entry(`{"class":"Deep","args":${"[".repeat(1e5)}${"]".repeat(1e5)}}`),
      "{",
      entry('{"class":"Say","args":["of Ruby"]}'),
      entry('{"class":"Say","args":["ours"],"dispatch_id":"a/b"}'),
    ]);
    const env = { ENGINE: "resque", REDIS_URL: store.server.url };
    const http = { port: 0, token: "secret" };
    await using worker = startWorker(folder, { queues, http }, { env });
    await worker.ready();
    const list = async (query = "") =>
      JSON.parse((await request(worker, `/jobs/failed${query}`)).text);
    const [ours, rubys, malformed, deep] = await list();
    assertEquals(ours, {
      id: "a/b",
      jobId: "a/b",
      name: "Say",
      queue: "default",
      args: ["ours"],
      error: "no",
      failedAt: "1970-01-01T00:00:00.000Z",
    });
    assertEquals(await list("?offset=1&limit=2"), [rubys, malformed]);
    for (
      const [method, path, status, token] of [
        ["GET", "", 401, "wrong"],
        ["POST", "/a%2Fb/retry", 401, "wrong"],
        ["DELETE", "/a%2Fb", 401, "wrong"],
        ["GET", "?limit=x", 400],
        ["GET", "/a%2Fb/retry", 405],
        ["DELETE", "", 405],
        ["DELETE", "/%", 400],
        ["POST", "/a%2Fb/again", 404],
        ["POST", "/a%2Fb/retry", 200],
        ["POST", "/a%2Fb/retry", 404],
        ["POST", `/${rubys.id}/retry`, 200],
        ["POST", `/${malformed.id}/retry`, 409],
        ["DELETE", `/${malformed.id}`, 200],
        ["DELETE", `/${deep.id}`, 200],
      ]
    ) {
      const response = await request(worker, `/jobs/failed${path}`, {
        method,
        token,
      });
      assertEquals(
        response.status,
        status,
        `${method} ${path}: ${response.text}`,
      );
    }
    await worker.printed(/said ours[^]*said of Ruby/);
    assertEquals(await list(), []);
    await store.server.kill();
    assertEquals((await request(worker, "/jobs/failed")).status, 503);
  });

  /** Runs `test` on a worker that holds the first of two jobs. */
  async function holding(config, test) {
    await using folder = await tempFolder();
    await using store = await redisJobs("sidekiq");
    const jobs = store.jobs();
    await jobs.enqueue("Hold", ["first"]);
    await jobs.enqueue("Say", ["second"]);
    const env = { ENGINE: "sidekiq", REDIS_URL: store.server.url };
    await using worker = startWorker(folder, { queues, ...config }, { env });
    await worker.ready();
    await worker.printed(/holding first/);
    await test(worker);
    assertEquals(await worker.exit, 0, worker.output);
    assertNotMatch(worker.output, /said second|http:|udp:/);
    assertEquals(await store.client.keys("dispatch:*"), []);
    return (await store.queued()).map((text) => JSON.parse(text).class);
  }

  for (const signal of ["SIGTERM", "SIGINT", "SIGQUIT"]) {
    it(`lets a running job finish after ${signal}`, async () => {
      const left = await holding({}, async (worker) => {
        worker.signal(signal);
        await worker.printed(/stopping/);
        worker.signal("SIGHUP");
        await worker.printed(/finished first/);
      });
      assertEquals(left, ["Say"]);
    });
  }

  it("puts back a job that outlasts the timeout", async () => {
    const stop = (worker) => worker.signal("SIGTERM");
    assertEquals(await holding({ timeout: 50 }, stop), ["Say", "Hold"]);
  });

  it("puts it back at once when told again", async () => {
    const left = await holding({ timeout: 1e6 }, async (worker) => {
      const again = setInterval(() => worker.signal("SIGINT"), 300);
      await worker.printed(/with 0 ms/).finally(() => clearInterval(again));
    });
    assertEquals(left, ["Say", "Hold"]);
  });

  it("only stops fetching after SIGTSTP", async () => {
    const left = await holding({}, async (worker) => {
      worker.signal("SIGTSTP");
      await worker.printed(/taking no more jobs/);
      worker.signal("SIGHUP");
      await worker.printed(/finished first/);
      worker.signal("SIGTERM");
    });
    assertEquals(left, ["Say"]);
  });

  it("explains a mistake in one line", async () => {
    await using folder = await tempFolder();
    using taken = Deno.listen({ hostname: "127.0.0.1", port: 0 });
    const save = (name, content) => {
      Deno.writeTextFileSync(join(folder.path, name), JSON.stringify(content));
      return join(folder.path, name);
    };
    const module = fixture("jobs.ts");
    const good = save("good.json", { queues });
    const http = { port: taken.addr.port };
    for (
      const [args, part] of [
        [[], "Name one module"],
        [[module, "--confg", good], "--confg"],
        [[module, "-c", "none.json"], "none.json: no such config file"],
        [["none.ts", "-c", good], "none.ts: no such module"],
        [[save("empty.js", ""), "-c", good], "default export must be a Jobs"],
        [[module, "-c", save("bad.json", { queue: {} })], 'field "queue"'],
        [[module, "-c", save("port.json", { queues, http })], "http: cannot"],
      ]
    ) {
      const { code, stderr } = await run([...RUNTIMES.deno, CLI, ...args]);
      assertStringIncludes(stderr, part);
      assertEquals([code, stderr.trim().split("\n").length], [2, 1]);
    }
  });

  it("starts nothing when it is imported", async () => {
    await using folder = await tempFolder();
    await on("node", folder);
    const app = join(folder.path, "app.mjs");
    await Deno.writeTextFile(
      app,
      'console.log(Object.keys(await import("./cli.mjs")).length)',
    );
    for (const command of Object.values(RUNTIMES)) {
      const { code, stdout } = await run([...command, app]);
      assertEquals([code, stdout], [0, "0\n"]);
    }
  });
});
