import { Buffer } from "node:buffer";
import { assertEquals, assertNotMatch, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { readConfig } from "../../../jobs/cli/config.ts";
import { decode, parseJsonc } from "../../../jobs/cli/jsonc.ts";

const read = (bytes) => readConfig(parseJsonc(decode(Buffer.from(bytes))));

const TEXT = `// The worker
{
  "queues": { "café": 2, "a//b": 0, }, /* two
  queues */ "http": { "port": 80, "token": "/*x*/" }
}`;

describe("readConfig", () => {
  it("opens a file however an editor saved it", () => {
    const saved = ["\n", "\r\n", "\r"].flatMap((end) =>
      ["", "\uFEFF"].flatMap((mark) => {
        const text = mark + TEXT.replaceAll("\n", end);
        const wide = () => Buffer.from(text, "utf16le");
        return [text, wide(), wide().swap16()];
      })
    );
    for (const bytes of saved) {
      assertEquals(read(bytes), {
        queues: { "café": 2, "a//b": 0 },
        timeout: 25_000,
        lease: undefined,
        http: { host: "127.0.0.1", port: 80 },
        token: "/*x*/",
        udp: undefined,
      });
    }
  });

  it("names the field or the line of a mistake", () => {
    const beside = (text) => `{"queues":{"a":1},\n${text}}`;
    for (
      const [bytes, part] of [
        ["", "line 1: expected {, found the end of the file"],
        ["[]", "the config must be a JSON object"],
        ["{}", "queues must be"],
        ['{"queues":{}}', "queues must be"],
        [
          '{"queues":{"a":"2"}}',
          'queues.a must be an integer >= 0: received "2"',
        ],
        ['{"queues":{"a":-1}}', "queues.a must be"],
        ['{"queues":{" a":1}}', "spaces"],
        ['{"queues":{"a":1,"a":2}}', "queues.a is given twice"],
        ['{"queues":{"a":1}} x', "expected the end of the file"],
        [beside('"timeout":"5s"'), "timeout must be"],
        [beside('"timeout":5s'), "line 2: expected a value for timeout"],
        [beside('"lease":0'), "lease must be"],
        [beside("lease:1"), "line 2: expected a field name"],
        [beside("/* open"), "line 2: expected a field name"],
        [beside('"http":8080'), "http must be a JSON object"],
        [beside('"http":{"port":70000}'), "http.port must be"],
        [beside('"http":{"port":1,"host":""}'), "http.host must be"],
        [beside('"udp":{"port":1,"token":"a"}'), 'unknown field "udp.token"'],
        [Buffer.from(TEXT, "latin1"), "line 3: this is not UTF-8"],
        [[0xff, 0xfe, 0, 0, 0x7b, 0, 0, 0], "UTF-32"],
      ]
    ) assertThrows(() => read(bytes), Error, part);
  });

  it("does not show a bad token", () => {
    for (const token of ['"top secret"', "top-secret", '"top\\secret"']) {
      const text = `{"queues":{"a":1},"http":{"port":1,"token":${token}}}`;
      const error = assertThrows(() => read(text), Error, "http.token");
      assertNotMatch(error.message, /secret/);
    }
  });
});
