// The one script that a `RedisStore` runs: it takes a report, and returns the
// reply. It follows `rules/{client_record,round,arbiter}.ts` function by function,
// and the comments there say why.

import { USAGE_SCRIPT } from "./usage_script.ts";

const RECORDS = `
local function nextTurn()
  meta.turns = meta.turns + 1
  return meta.turns
end

local function isActive(record)
  for _, grant in ipairs(record.grants) do
    if not grant.lapsed then return true end
  end
  return #record.lanes > 0 or (record.parked or 0) > 0 or
    next(record.held) ~= nil
end

local function retire(record)
  active[record.client] = nil
  redis.call("HDEL", CLIENTS, record.client)
  local expiry = now + max(2 * record.lease, record.longest)
  setRow("client:" .. record.client, record, expiry)
end

local function deduct(record, lane, resuming, count)
  record.slots = record.slots - count
  if not resuming then record.starts = record.starts - count end
  while count > 0 and lane and lane.asks[1] and lane.asks[1].count > 0 do
    local ask = lane.asks[1]
    local taken = min(ask.count, count)
    count, ask.count = count - taken, ask.count - taken
    if ask.count == 0 then table.remove(lane.asks, 1) end
  end
end

local function laneName(lane)
  return (lane.resuming and "r" or "s") .. lane.group
end

local function applyReport(record, report)
  local before, lanes, grants = {}, {}, {}
  for _, lane in ipairs(record.lanes) do
    if #lane.asks > 0 then before[laneName(lane)] = lane end
  end
  if not next(before) then record.turn = nextTurn() end
  for _, lane in ipairs(report.lanes) do
    local name = laneName(lane)
    local old = before[name]
    lane.turn = old and old.turn or min(lane.turn or INFINITY, nextTurn())
    lane.heldBack = old and old.heldBack
    lanes[name] = lane
  end
  record.number, record.lease = report.number, report.lease
  record.leaseEnd = now + report.lease
  record.slots, record.starts = report.slots, report.starts
  record.held, record.lanes = report.held, report.lanes
  record.parked = report.parked
  record.granted = max(record.granted, report.seen)
  for _, grant in ipairs(record.grants) do
    if grant.number > report.seen then
      grants[#grants + 1] = grant
      if not grant.lapsed then
        deduct(record, lanes[laneName(grant)], grant.resuming, grant.count)
      end
    end
  end
  record.grants = grants
end

local function applyChanges(record, report)
  local first = true
  for _, change in ipairs(report.changes) do
    if change.number > record.applied then
      if first then record.changed = { from = change.number, time = now } end
      first, record.applied = false, change.number
      if change.kind == "pause" then pause(change.group, change.duration)
      elseif change.kind == "refund" then
        refund(change.meter, change.amount, change.time)
      elseif change.kind == "charge" then
        addCharge(change.meter, change.amount, change.interval)
        record.longest = max(record.longest, change.interval)
      end
    end
  end
end
`;

const ROUND = `
local REFILL_TIME, MIN_PARK_TIME, QUICK_TIME = 250, 100, 10
local outcomes, groups, open, isQuick = {}, {}, {}, false

local function earlier(a, b)
  if not a or not b then return a or b end
  local x, y = a.lane.asks[1], b.lane.asks[1]
  if x.key ~= y.key then return x.key < y.key and a or b end
  if (x.count == 0) ~= (y.count == 0) then return x.count > 0 and a or b end
  if a.lane.heldBack ~= b.lane.heldBack then
    return a.lane.heldBack and a or b
  end
  if a.group ~= b.group and a.owner ~= b.owner then
    return a.owner.record.turn < b.owner.record.turn and a or b
  end
  if a.group == b.group and a.lane.resuming ~= b.lane.resuming then
    return a.lane.resuming and a or b
  end
  if a.group == b.group and (not a.keepsTurn) ~= (not b.keepsTurn) then
    return a.keepsTurn and a or b
  end
  return a.lane.turn < b.lane.turn and a or b
end

local function needsOf(contender)
  return contender.lane.asks[1].needs
end

local function wake(contender, time)
  contender.owner.wakeAt = min(contender.owner.wakeAt, time)
end

local function listsStarts(group, owner)
  for _, contender in ipairs(group) do
    if contender.owner == owner and not contender.lane.resuming then
      return true
    end
  end
  return false
end

local function groupOf(name)
  if not groups[name] then groups[name] = { name = name, awaitedUntil = 0 } end
  return groups[name]
end

local function addRecord(record)
  local owner = { record = record, wakeAt = INFINITY, blocked = 0 }
  outcomes[record.client] = owner
  for meter, amount in pairs(record.held) do hold(meter, amount) end
  for _, grant in ipairs(record.grants) do
    for _, need in ipairs(parse(grant.needs)) do
      if not need.interval and not grant.lapsed then
        hold(need.meter, need.amount * grant.count)
      end
    end
  end
  for _, lane in ipairs(record.lanes) do
    local group = groupOf(lane.group)
    group[#group + 1] = { lane = lane, owner = owner, group = group }
  end
  for _, grant in ipairs(record.grants) do
    if grant.count == 0 and grant.time + REFILL_TIME > now then
      local group = groupOf(grant.group)
      if not listsStarts(group, owner) then
        group.awaitedUntil = max(group.awaitedUntil, grant.time + REFILL_TIME)
      end
    end
  end
end

local function recall(group)
  if group.isRecalled then return false end
  group.isRecalled = true
  local waits = false
  for _, client in ipairs(takeParked(group.name)) do
    local owner = outcomes[client]
    local record = owner and owner.record
    if record and (record.parked or 0) > 0 and not listsStarts(group, owner) then
      record.granted = record.granted + 1
      record.grants[#record.grants + 1] = {
        number = record.granted, group = group.name, resuming = false,
        needs = "[]", count = 0, time = now,
      }
      group.awaitedUntil = now + REFILL_TIME
      owner.changed, owner.granted, waits = true, true, true
    end
  end
  return waits
end

local function isWaiting(contender)
  local lane, record = contender.lane, contender.owner.record
  local ask = lane.asks[1]
  return ask and record.slots > 0 and (lane.resuming or record.starts > 0) and
    (ask.count > 0 or now < record.grantedAt + REFILL_TIME)
end

local function judge(group)
  local first, resuming
  for _, contender in ipairs(group) do
    if isWaiting(contender) then
      first = earlier(first, contender)
      if contender.lane.resuming then resuming = earlier(resuming, contender) end
    end
  end
  group.next, group.resuming = nil, nil
  if not first then return end
  local paused = pausedUntil(group.name)
  if paused == 0 then paused = group.awaitedUntil end
  if paused > 0 then wake(first, paused)
  elseif canHold(needsOf(first), false) then
    if resuming and canHold(needsOf(resuming), false) then
      group.resuming = resuming
    end
    local time = blockedUntil(needsOf(first), false)
    if time > 0 then
      wake(first, time)
      group.next = group.resuming
    else group.next = first end
  end
  if group.next or group.blocked then return end
  group.blocked = true
  for _, contender in ipairs(group) do
    contender.owner.blocked = contender.owner.blocked + 1
  end
end

local function judgeAll()
  open = {}
  for _, group in pairs(groups) do
    judge(group)
    if group.next then open[#open + 1] = group end
  end
end

local function choose()
  local first, resuming
  for _, group in ipairs(open) do first = earlier(first, group.next) end
  if not first then return nil end
  local holds = canHold(needsOf(first), true)
  local time = holds and blockedUntil(needsOf(first), true) or 0
  if holds and time == 0 then return first end
  if not first.lane.heldBack then
    first.lane.heldBack, first.owner.changed = true, true
  end
  if not holds then return nil end
  wake(first, time)
  for _, group in ipairs(open) do resuming = earlier(resuming, group.resuming) end
  return resuming and canHold(needsOf(resuming), true) and resuming or nil
end

local function grant(contender)
  local lane, owner = contender.lane, contender.owner
  local record, needs = owner.record, needsOf(contender)
  contender.keepsTurn = isQuick
  for _, need in ipairs(parse(needs)) do
    if not need.interval then hold(need.meter, need.amount)
    else
      contender.keepsTurn = false
      addCharge(need.meter, need.amount, need.interval)
      record.longest = max(record.longest, need.interval)
    end
  end
  if not contender.grant or contender.grant.needs ~= needs then
    record.granted = record.granted + 1
    contender.grant = {
      number = record.granted, group = lane.group, resuming = lane.resuming,
      needs = needs, count = 0, time = now,
    }
    record.grants[#record.grants + 1] = contender.grant
  end
  contender.grant.count = contender.grant.count + 1
  deduct(record, lane, lane.resuming, 1)
  record.grantedAt, record.turn = now, nextTurn()
  lane.turn, lane.heldBack = record.turn, nil
  owner.changed, owner.granted = true, true
  if record.slots == 0 or (not lane.resuming and record.starts == 0) then
    judgeAll()
  else judge(contender.group) end
end

local function awaitRefill(contender)
  local time = contender.owner.record.grantedAt + REFILL_TIME
  for _, other in pairs(outcomes) do
    if other ~= contender.owner and #other.record.lanes > 0 then
      other.wakeAt = min(other.wakeAt, time)
    end
  end
  contender.group.next, contender.group.resuming = nil, nil
  for _, need in ipairs(parse(needsOf(contender))) do
    if need.total and need.limit then return false end
  end
  return true
end

local function runRound()
  for _, record in pairs(active) do addRecord(record) end
  for _, name in ipairs(refunded) do recall(groupOf(name)) end
  judgeAll()
  for contender in choose do
    if recall(contender.group) then judge(contender.group)
    elseif contender.lane.asks[1].count > 0 then grant(contender)
    elseif not awaitRefill(contender) then break end
  end
end

local function park(record)
  local parked, kept = {}, {}
  for _, lane in ipairs(record.lanes) do
    local group, time = groups[lane.group], 0
    if group.blocked and not lane.resuming and lane.asks[1] then
      time = INFINITY
      for _, contender in ipairs(group) do
        local ask = contender.lane.asks[1]
        if ask then time = min(time, blockedUntil(ask.needs, false)) end
      end
      time = max(time, pausedUntil(lane.group))
    end
    if time < now + MIN_PARK_TIME then kept[#kept + 1] = lane
    else
      addParked(lane.group, record.client, time + REFILL_TIME)
      parked[#parked + 1] = {
        group = lane.group, needs = lane.asks[1].needs, ["until"] = time,
        turn = lane.turn,
      }
    end
  end
  record.lanes, record.parked = kept, record.parked + #parked
  return parked[1] and parked
end
`;

const REPORT = `
local function expire()
  if meta.sweepAt and meta.sweepAt <= now then
    -- A few at a time, so that no call keeps Redis busy for long.
    local keys = redis.call("ZRANGEBYSCORE", EXPIRIES, "-inf", now, "LIMIT", 0, 100)
    for _, key in ipairs(keys) do
      if key:sub(1, 6) == "meter:" then logOf(key:sub(7)) end
      deleteRow(key)
    end
    meta.sweepAt = tonumber(redis.call("ZRANGE", EXPIRIES, 0, 0, "WITHSCORES")[2])
  end
  for _, record in pairs(active) do
    if record.leaseEnd <= now then
      record.held, record.lanes, record.parked = {}, {}, nil
      for _, grant in ipairs(record.grants) do grant.lapsed = true end
      retire(record)
    end
  end
end

local function findRecord(report)
  if active[report.client] then return active[report.client] end
  local record = getRow("client:" .. report.client)
  if record then deleteRow("client:" .. report.client) end
  return record or {
    client = report.client, address = report.address, number = 0,
    held = {}, lanes = {}, grants = {}, granted = 0, grantedAt = 0,
    applied = 0, longest = 0, wakeAt = 0,
  }
end

local function tell(outcome)
  local record = outcome.record
  local notice = { client = record.client, time = now }
  if #record.grants > 0 then notice.grants = record.grants end
  if outcome.wakeAt < INFINITY then notice.wait = outcome.wakeAt - now end
  record.wakeAt = notice.wait and outcome.wakeAt or 0
  outcome.changed = true
  return notice
end

local report = cjson.decode(ARGV[1])
if report.version ~= meta.version then
  return redis.error_reply(
    "ERR The store has version " .. meta.version .. ", not " .. report.version)
end
expire()
local record = findRecord(report)
active[report.client] = record
local isNew = report.number > record.number
if isNew then
  applyReport(record, report)
  applyChanges(record, report)
end
isQuick = now < record.grantedAt + QUICK_TIME and not next(record.held)
runRound()
local parked = isNew and record.parked and park(record) or nil
saveLogs()

local own = outcomes[report.client]
local reply = tell(own)
reply.blocked, reply.changed, reply.parked = own.blocked, record.changed, parked
if not isActive(record) then
  retire(record)
  outcomes[report.client] = nil
end
local writes, notices = {}, {}
for client, outcome in pairs(outcomes) do
  local other = outcome.record
  if outcome ~= own then
    if #record.lanes > 0 then
      reply.wait = min(reply.wait or INFINITY, other.leaseEnd - now)
    end
    local told = other.wakeAt > now and other.wakeAt or INFINITY
    if outcome.granted or outcome.wakeAt < told then
      notices[other] = cjson.encode(tell(outcome))
    end
  end
  if outcome.changed then writes[client] = pack(other) end
  keepUntil = max(keepUntil, other.leaseEnd + max(2 * other.lease, other.longest))
end

-- The keys outlive all that is in them. Some slack saves renewing that each time.
local extends = keepUntil > meta.expiry
if extends then meta.expiry = keepUntil + 1000 end
redis.call("HSET", CLIENTS, "", pack(meta))
for client, packed in pairs(writes) do
  redis.call("HSET", CLIENTS, client, packed)
end
local ttl = string.format("%d", min(math.ceil(meta.expiry - now), 1e15))
if extends then redis.call("PEXPIRE", CLIENTS, ttl) end
if extends or wroteRows then
  redis.call("PEXPIRE", ROWS, ttl)
  redis.call("PEXPIRE", EXPIRIES, ttl)
end
for other, notice in pairs(notices) do
  redis.call("PUBLISH", CLIENTS .. ":" .. other.address, notice)
end
return cjson.encode(reply)
`;

/** Takes the three keys of {@linkcode keysOf}, and a report as JSON. */
export const SCRIPT: string = USAGE_SCRIPT + RECORDS + ROUND + REPORT;

/** The keys of a name. They share a hash tag, and so one node of a cluster. */
export function keysOf(name: string): string[] {
  return ["clients", "rows", "expiries"].map((key) =>
    `maxgo:{limits:${name}}:${key}`
  );
}
