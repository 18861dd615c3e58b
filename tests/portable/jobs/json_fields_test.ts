import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import fc from "fast-check";
import { withFields } from "../../../jobs/redis/json_fields.ts";

describe("withFields", () => {
  it("keeps the bytes of the other fields", () => {
    assertEquals(
      withFields(
        String
          .raw` {"n":2.0, "\u0061":1,"s":"\\\",}","big":[9007199254740993,{"a":1e2}]} `,
        { a: "true", s: undefined },
      ),
      '{"n":2.0,"big":[9007199254740993,{"a":1e2}],"a":true}',
    );
  });

  it("agrees with JSON.parse on any object", () => {
    const key = fc.oneof(fc.constantFrom("set", "gone"), fc.string());
    const objects = fc.dictionary(key, fc.jsonValue({ maxDepth: 3 }));
    fc.assert(
      fc.property(objects, fc.nat(2), (object, indent) => {
        const json = JSON.stringify(object, null, indent);
        const { gone: _, ...expected } = { ...JSON.parse(json), set: [1] };
        const edited = withFields(json, { set: "[1]", gone: undefined });
        assertEquals(JSON.parse(edited), expected);
      }),
      { seed: 6, numRuns: 300 },
    );
  });
});
