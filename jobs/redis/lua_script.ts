// All that reads or moves a job is a step of this one script, which makes each
// step atomic. The script treats payloads as bytes: Lua's JSON would change them.

/** A Redis command with its arguments. */
export type Command = (string | number)[];

/** The key of a counter, and for a daily one the seconds that it is kept. */
export type Counter = [key: string, ttl?: number];

/** Where a `take` step finds its jobs. */
export type Source =
  /** One end of a list. */
  | { kind: "list"; key: string; pop: "LPOP" | "RPOP" }
  /** The members of a sorted set with a score up to `now`. */
  | { kind: "zset"; key: string; now: string }
  /** The delayed jobs of Resque up to the second `now`. */
  | { kind: "delayed"; prefix: string; extras: string; now: string };

/** What begins our keys, and the id of a worker. */
export type WorkerRef = [base: string, id: string];

/** One atomic piece of work. */
export type Step =
  /** Runs the commands, and gives the last reply. */
  | { op: "run"; commands: Command[] }
  /** Registers a worker, and renews its lease for `lease` milliseconds. */
  | { op: "renew"; worker: WorkerRef; lease: number }
  /**
   * Moves up to `count` payloads into a worker's hash, under the fields
   * `<first>:<queue>`, `<first + 1>:<queue>` and so on, and gives them. A
   * worker that was given up for dead is registered again.
   */
  | {
    op: "take";
    worker: WorkerRef;
    lease: number;
    from: Source;
    count: number;
    first: number;
    queue: string;
  }
  /** If a worker still holds a field: runs `store`, lets go of it, and counts. */
  | {
    op: "move";
    worker: WorkerRef;
    field: string;
    store: Command[];
    counters: Counter[];
  }
  /** Gives a held payload, or its bytes in hex. */
  | { op: "read"; worker: WorkerRef; field: string; hex?: boolean }
  /** Gives the ids of the workers, beside this one, that have no lease. */
  | { op: "deadWorkers"; worker: WorkerRef }
  /**
   * Unregisters a worker that has no lease and holds nothing, and then runs the
   * commands. With `resign`, it first gives its lease up.
   */
  | {
    op: "unregister";
    worker: WorkerRef;
    resign: boolean;
    commands: Command[];
  }
  /** Adds a delayed job's fields to the list that `take` will find them in. */
  | {
    op: "saveExtras";
    extras: string;
    entry: string;
    text: string;
    until: string;
  };

/**
 * Takes the steps as JSON. For each it gives `[1, reply]` or `[0, error]`.
 *
 * A worker's payloads are in a hash, by `<number>:<queue>`. The queue is empty
 * for a job on its way from a schedule to the queue that it names.
 */
export const SCRIPT = `
local call = redis.call
local ops, pop = {}, {}

function pop.list(from)
  return call(from.pop, from.key)
end

function pop.zset(from)
  local payload = call("ZRANGEBYSCORE", from.key, "-inf", from.now, "LIMIT", 0, 1)[1]
  if payload then call("ZREM", from.key, payload) end
  return payload
end

function pop.delayed(from)
  local schedule = from.prefix .. "delayed_queue_schedule"
  while true do
    local second = call("ZRANGEBYSCORE", schedule, "-inf", from.now, "LIMIT", 0, 1)[1]
    if not second then return nil end
    local list = "delayed:" .. second
    local entry = call("LPOP", from.prefix .. list)
    if call("EXISTS", from.prefix .. list) == 0 then call("ZREM", schedule, second) end
    if entry then
      redis.pcall("SREM", from.prefix .. "timestamps:" .. entry, list)
      local extra = redis.pcall("LPOP", from.extras .. second .. ":" .. redis.sha1hex(entry))
      return type(extra) == "string" and entry:sub(1, -2) .. "," .. extra .. "}" or entry
    end
  end
end

local function registry(worker) return worker[1] .. "workers" end
local function lease(worker) return worker[1] .. "lease:" .. worker[2] end
local function held(worker) return worker[1] .. "held:" .. worker[2] end

-- A write that changes nothing. A full Redis refuses only the first write of a
-- script, and never this one, so workers can still drain it. And since Redis
-- undoes nothing, a hash that cannot be written must fail before a job is popped.
local function touch(hash) call("HDEL", hash, "") end

local function run(commands)
  local reply = false
  for _, command in ipairs(commands) do reply = call(unpack(command)) end
  return reply
end

function ops.run(step)
  return run(step.commands)
end

function ops.renew(step)
  touch(held(step.worker))
  call("SADD", registry(step.worker), step.worker[2])
  return call("SET", lease(step.worker), "1", "PX", math.ceil(step.lease))
end

function ops.take(step)
  local hash, payloads = held(step.worker), {}
  touch(hash)
  if call("EXISTS", lease(step.worker)) == 0 then ops.renew(step) end
  for index = 1, step.count do
    local payload = pop[step.from.kind](step.from)
    if not payload then break end
    call("HSET", hash, string.format("%d:", step.first + index - 1) .. step.queue, payload)
    payloads[index] = payload
  end
  return payloads
end

function ops.move(step)
  local hash = held(step.worker)
  -- Stored before it is let go, so that a failure leaves it where it was.
  if step.store[1] and call("HEXISTS", hash, step.field) == 1 then
    touch(hash)
    run(step.store)
  end
  if call("HDEL", hash, step.field) == 0 then return 0 end
  for _, counter in ipairs(step.counters) do
    if call("INCR", counter[1]) == 1 and counter[2] then call("EXPIRE", unpack(counter)) end
  end
  return 1
end

function ops.read(step)
  local payload = call("HGET", held(step.worker), step.field)
  if not (payload and step.hex) then return payload end
  return (payload:gsub(".", function(byte) return string.format("%02x", byte:byte()) end))
end

function ops.deadWorkers(step)
  local base, own, dead = step.worker[1], step.worker[2], {}
  for _, id in ipairs(call("SMEMBERS", registry(step.worker))) do
    if id ~= own and call("EXISTS", lease({ base, id })) == 0 then dead[#dead + 1] = id end
  end
  return dead
end

function ops.unregister(step)
  if step.resign then call("DEL", lease(step.worker)) end
  if call("EXISTS", held(step.worker), lease(step.worker)) > 0 then return false end
  call("SREM", registry(step.worker), step.worker[2])
  return run(step.commands)
end

function ops.saveExtras(step)
  local key = step.extras .. redis.sha1hex(step.entry)
  call("RPUSH", key, step.text)
  return call("EXPIREAT", key, step["until"])
end

local replies = {}
for index, step in ipairs(cjson.decode(ARGV[1])) do
  local ok, reply = pcall(ops[step.op], step)
  if not ok and type(reply) == "table" then reply = reply.err end
  replies[index] = { ok and 1 or 0, reply }
end
return replies
`;
