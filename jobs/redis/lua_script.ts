// Each step of `lua_steps.ts` runs in a Lua script, which makes it atomic. The script
// stores payloads as bytes, since Lua's JSON would change them.
//
// A worker's payloads are in a hash, by `<number>:<queue>`. The queue is empty
// for a job on its way from a schedule to the queue that it names.

import type { Step } from "./lua_steps.ts";

/** The steps that every job needs. */
const COMMON_STEPS = `
local call = redis.call
local ops, touched = {}, nil

local function registry(worker) return worker[1] .. "workers" end
local function lease(worker) return worker[1] .. "lease:" .. worker[2] end
local function held(worker) return worker[1] .. "held:" .. worker[2] end

-- A write that changes nothing. A full Redis refuses only the first write of a
-- script, and never this one, so workers can still drain it. And since Redis
-- undoes nothing, a hash that cannot be written must fail before a job is popped.
local function touch(hash)
  if touched ~= hash then call("HDEL", hash, "") end
  touched = hash
end

local function run(commands)
  local reply = false
  for _, command in ipairs(commands) do reply = call(unpack(command)) end
  return reply
end

function ops.run(step)
  return run(step.commands)
end

local function renew(worker, milliseconds)
  call("SADD", registry(worker), worker[2])
  call("SET", lease(worker), "1", "PX", milliseconds)
end

-- Stores payloads in the worker's hash, and makes sure of its lease.
local function hold(step, first, payloads)
  local args = {}
  for index, payload in ipairs(payloads) do
    args[2 * index - 1] = string.format("%d:", first + index - 1) .. step.queue
    args[2 * index] = payload
  end
  call("HSET", held(step.worker), unpack(args))
  local left = call("PTTL", lease(step.worker))
  if left < 0 or left > step.lease then renew(step.worker, step.lease) end
end

function ops.take(step)
  local pause = step.pauseKey and call("GET", step.pauseKey)
  if pause and pause:lower():match("^%s*true%s*$") then return false end
  touch(held(step.worker))
  local payloads = call(step.pop, step.key, step.count) or {}
  if payloads[1] then hold(step, step.first, payloads) end
  return payloads
end

local function count(counters, amount)
  for _, counter in ipairs(counters) do
    if call("INCRBY", counter[1], amount) == amount and counter[2] then call("EXPIRE", unpack(counter)) end
  end
end

function ops.delete(step)
  local hash, replies, deleted = held(step.worker), {}, 0
  for index, field in ipairs(step.fields) do
    replies[index] = call("HDEL", hash, field)
    deleted = deleted + replies[index]
  end
  touched = hash
  if deleted > 0 then count(step.counters, deleted) end
  return replies
end
`;

const OTHER_STEPS = String.raw`
local scan = {}

function ops.renew(step)
  local hash = held(step.worker)
  touch(hash)
  renew(step.worker, call("EXISTS", hash) == 1 and step.lease or step.emptyLease)
  return call("TIME")
end

-- One at a time, so that a later error in the scan cannot lose it.
local function holdDue(step, payloads, payload)
  hold(step, step.first + #payloads, { payload })
  payloads[#payloads + 1] = payload
end

local function isForQueues(queues, payload, defaultQueue)
  local ok, job = pcall(cjson.decode, payload)
  -- Half a surrogate pair is no reason to leave a job, but cjson refuses it.
  if not ok then ok, job = pcall(cjson.decode, (payload:gsub("\\u[dD]", "\\u0"))) end
  if not ok or type(job) ~= "table" then return false end
  local queue = type(job.queue) == "string" and job.queue ~= "" and job.queue or defaultQueue
  for _, name in ipairs(queues) do
    if name == queue then return true end
  end
  return false
end

-- Each scan reads one page, moves the cursor, and returns whether more may follow.
function scan.zset(step, from, cursor, payloads)
  local page = call("ZRANGEBYSCORE", from.key, cursor.score, step.now, "WITHSCORES", "LIMIT", cursor.skip, step.count)
  for index = 1, #page, 2 do
    local entry, score = page[index], page[index + 1]
    if not from.shared or isForQueues(step.queues, entry, "default") then
      call("ZREM", from.key, entry)
      holdDue(step, payloads, entry)
    else
      cursor.skip = score == cursor.score and cursor.skip + 1 or 1
      cursor.score, cursor.skipped = score, cursor.skipped + 1
    end
  end
  return #page == 2 * step.count
end

function scan.delayed(step, from, cursor, payloads)
  local schedule = from.prefix .. "delayed_queue_schedule"
  local second, score = unpack(call("ZRANGEBYSCORE", schedule, cursor.score, step.now, "WITHSCORES", "LIMIT", 0, 1))
  -- resque-scheduler reads a list and trims it later, trusting its lock.
  if not second or call("EXISTS", from.lock) == 1 then return false end
  if score ~= cursor.score then cursor.score, cursor.skip = score, 0 end
  local list = "delayed:" .. second
  local page = call("LRANGE", from.prefix .. list, cursor.skip, cursor.skip + step.count - 1)
  for _, entry in ipairs(page) do
    -- Only a job that this library enqueued has extras.
    local extra = redis.pcall("LPOP", from.extras .. second .. ":" .. redis.sha1hex(entry))
    local isOurs = type(extra) == "string"
    if isOurs or isForQueues(step.queues, entry) then
      call("LREM", from.prefix .. list, 1, entry)
      redis.pcall("SREM", from.prefix .. "timestamps:" .. entry, list)
      holdDue(step, payloads, isOurs and entry:sub(1, -2) .. "," .. extra .. "}" or entry)
    else
      cursor.skip, cursor.skipped = cursor.skip + 1, cursor.skipped + 1
    end
  end
  if call("EXISTS", from.prefix .. list) == 0 then call("ZREM", schedule, second) end
  if #page < step.count then cursor.score, cursor.skip = "(" .. score, 0 end
  return true
end

function ops.takeDue(step)
  touch(held(step.worker))
  local cursor, payloads = step.cursor, {}
  cursor.skipped = 0
  -- A bound on the pages, as Redis serves nobody else meanwhile.
  for _ = 1, 20 do
    if not scan[step.from.kind](step, step.from, cursor, payloads) then
      return { payloads, cursor.skipped }
    end
    if #payloads > 0 then break end
  end
  return { payloads, cursor.skipped, cursor.score, cursor.skip }
end

function ops.move(step)
  local hash = held(step.worker)
  -- Stored before it is let go, so that a failure leaves it where it was.
  if step.store[1] and call("HEXISTS", hash, step.field) == 1 then
    touch(hash)
    run(step.store)
  end
  if call("HDEL", hash, step.field) == 0 then return 0 end
  count(step.counters, 1)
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
`;

/** Takes the steps as JSON. For each it returns `[1, reply]` or `[0, error]`. */
const MAIN = `
local replies = {}
for index, step in ipairs(cjson.decode(ARGV[1])) do
  local ok, reply = pcall(ops[step.op], step)
  if not ok and type(reply) == "table" then reply = reply.err end
  replies[index] = { ok and 1 or 0, reply }
end
return replies
`;

const SHORT_SCRIPT = COMMON_STEPS + MAIN;
const FULL_SCRIPT = COMMON_STEPS + OTHER_STEPS + MAIN;

/** Redis defines a script's functions at every call, so a short one is faster. */
export function scriptFor(steps: Step[]): string {
  const isCommon = ({ op }: Step) =>
    op === "run" || op === "take" || op === "delete";
  return steps.every(isCommon) ? SHORT_SCRIPT : FULL_SCRIPT;
}
