import { describe } from "@std/testing/bdd";
import { RedisStore } from "../../../stores/redis/mod.ts";
import { conformance } from "../../portable/stores/conformance.ts";
import { NEEDS_REDIS, startRedis } from "../../support/redis.ts";
import { CLIENTS } from "../../support/redis_clients.ts";

describe("RedisStore", NEEDS_REDIS, () => {
  // The stores of one case have different kinds of client.
  const kinds = Object.values(CLIENTS);
  let made = 0;
  conformance(async () => {
    const server = await startRedis();
    const stores = [];
    return {
      store() {
        const kind = kinds[made++ % kinds.length];
        stores.push(
          new RedisStore({ name: "test", connect: () => kind(server.url) }),
        );
        return stores.at(-1);
      },
      async [Symbol.asyncDispose]() {
        await Promise.all(stores.map((store) => store.close()));
        await server[Symbol.asyncDispose]();
      },
    };
  });
});
