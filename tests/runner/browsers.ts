// Runs tests in real browsers: a page on loopback posts its report back.

import { join } from "node:path";
import process from "node:process";
import { findProgram } from "../support/programs.ts";
import { bundleTests } from "./build.ts";
import { PART_TIMEOUT } from "./servers.ts";

const PAGE = `<!doctype html><script type="module">
  const report = await import("/main.js").then(
    (main) => main.runTests(),
    (error) => ({ passed: 0, skipped: 0, failures: [String(error)] }),
  );
  await fetch("/", { method: "POST", body: JSON.stringify(report) });
</script>`;

const FIREFOX_PREFERENCES = {
  "app.normandy.enabled": false,
  "app.update.enabled": false,
  "browser.region.network.url": "",
  "browser.safebrowsing.malware.enabled": false,
  "browser.safebrowsing.phishing.enabled": false,
  "browser.shell.checkDefaultBrowser": false,
  "datareporting.policy.dataSubmissionEnabled": false,
  "extensions.update.enabled": false,
  "network.captive-portal-service.enabled": false,
  "network.connectivity-service.enabled": false,
  "network.dns.disabled": true,
  "toolkit.telemetry.enabled": false,
};

async function inBrowser(name, job, argsFor) {
  const program = findProgram(name);
  if (!program) return { passed: 0, skipped: job.files.length, failures: [] };
  await bundleTests(job, "export { runTests };");
  const profile = join(job.folder, "profile");
  await Deno.mkdir(profile);

  const report = Promise.withResolvers();
  await using server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    async (request) => {
      const { pathname } = new URL(request.url);
      if (request.method === "POST") report.resolve(await request.json());
      const isPage = pathname === "/";
      const body = isPage
        ? PAGE
        : await Deno.readFile(join(job.folder, pathname)).catch(() => null);
      return new Response(body, {
        status: body ? 200 : 404,
        headers: { "content-type": isPage ? "text/html" : "text/javascript" },
      });
    },
  );
  await using browser = new Deno.Command(program, {
    args: [...await argsFor(profile), `http://127.0.0.1:${server.addr.port}/`],
    signal: AbortSignal.timeout(PART_TIMEOUT),
    stdin: "null",
    stdout: "null",
    stderr: "null",
  }).spawn();
  browser.status.then(({ code }) =>
    report.reject(new Error(`${name} ended (${code}) before its report`))
  );
  return await report.promise;
}

export function inChromium(job) {
  return inBrowser("chromium", job, (profile) => [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    `--user-data-dir=${profile}`,
    // Chromium refuses to run as root with its sandbox.
    ...process.getuid?.() === 0 ? ["--no-sandbox"] : [],
  ]);
}

export function inFirefox(job) {
  return inBrowser("firefox", job, async (profile) => {
    const lines = Object.entries(FIREFOX_PREFERENCES)
      .map(([name, value]) =>
        `user_pref("${name}", ${JSON.stringify(value)});`
      );
    await Deno.writeTextFile(join(profile, "user.js"), lines.join("\n"));
    return ["--headless", "--no-remote", "--profile", profile];
  });
}
