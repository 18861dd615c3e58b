// All that reads or moves a job is a step of this one script, which makes each
// step atomic. The script treats payloads as bytes: Lua's JSON would change them.

/** A Redis command with its arguments. */
export type Command = (string | number)[];

/** Where a `take` step finds its jobs. */
export type Source =
  /** One end of a list. */
  | { kind: "list"; key: string; pop: "LPOP" | "RPOP" }
  /** The members of a sorted set with a score up to `now`. */
  | { kind: "zset"; key: string; now: string }
  /** The delayed jobs of Resque up to the second `now`. */
  | { kind: "delayed"; prefix: string; extras: string; now: string };

/** One atomic piece of work. */
export type Step =
  /**
   * Runs the commands, unless `when` answers other than `is`, and gives the
   * last reply.
   */
  | { op: "run"; commands: Command[]; when?: Command; is?: number }
  /**
   * Moves up to `count` payloads into the hash `held`, under the fields
   * `<first>:<queue>`, `<first + 1>:<queue>` and so on, and gives them. If
   * there were any, it also runs the commands.
   */
  | {
    op: "take";
    from: Source;
    count: number;
    held: string;
    first: number;
    queue: string;
    commands: Command[];
  }
  /** Adds a delayed job's fields to the list that `take` will find them in. */
  | {
    op: "remember";
    extras: string;
    entry: string;
    text: string;
    until: string;
  }
  /** Gives the members of the set `workers` that have no key under `leases`. */
  | { op: "silent"; workers: string; leases: string }
  /** Gives the bytes of a held payload in hex. */
  | { op: "hex"; held: string; field: string };

/** Takes the steps as JSON. For each it gives `[1, reply]` or `[0, error]`. */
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

function ops.run(step)
  if step.when and call(unpack(step.when)) ~= step.is then return false end
  local reply = false
  for _, command in ipairs(step.commands) do reply = call(unpack(command)) end
  return reply
end

function ops.take(step)
  -- Redis undoes nothing, so a hash that cannot be written must fail before a pop.
  call("HDEL", step.held, "")
  local payloads = {}
  for index = 1, step.count do
    local payload = pop[step.from.kind](step.from)
    if not payload then break end
    local field = string.format("%.0f:", step.first + index - 1) .. step.queue
    call("HSET", step.held, field, payload)
    if index == 1 then ops.run(step) end
    payloads[index] = payload
  end
  return payloads
end

function ops.remember(step)
  local key = step.extras .. redis.sha1hex(step.entry)
  call("RPUSH", key, step.text)
  return call("EXPIREAT", key, step["until"])
end

function ops.silent(step)
  local silent = {}
  for _, id in ipairs(call("SMEMBERS", step.workers)) do
    if call("EXISTS", step.leases .. id) == 0 then silent[#silent + 1] = id end
  end
  return silent
end

function ops.hex(step)
  local payload = call("HGET", step.held, step.field) or ""
  return (payload:gsub(".", function(byte) return string.format("%02x", byte:byte()) end))
end

local replies = {}
for index, step in ipairs(cjson.decode(ARGV[1])) do
  local ok, reply = pcall(ops[step.op], step)
  if not ok and type(reply) == "table" then reply = reply.err end
  replies[index] = { ok and 1 or 0, reply }
end
return replies
`;
