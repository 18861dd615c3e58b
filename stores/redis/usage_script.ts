// The first half of the script: the stored rows, and what has been used. It
// follows `internal/sum.ts` and `rules/{table,charge_log,usage}.ts`.

/** Lua that defines `now`, `meta`, the rows, the logs and the held sums. */
export const USAGE_SCRIPT = `
local CLIENTS, ROWS, EXPIRIES = KEYS[1], KEYS[2], KEYS[3]
local pack, unpack, min, max, INFINITY =
  cmsgpack.pack, cmsgpack.unpack, math.min, math.max, math.huge

local clock = redis.call("TIME")
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

-- The field "" is about the name as a whole. The others are the active queues.
local meta = { version = 1, turns = 0, expiry = 0, paused = 0 }
local active = {}
local fields = redis.call("HGETALL", CLIENTS)
for i = 1, #fields, 2 do
  if fields[i] == "" then meta = unpack(fields[i + 1])
  else active[fields[i]] = unpack(fields[i + 1]) end
end

-- Rows

local keepUntil, wroteRows = 0, false

local function getRow(key)
  local packed = redis.call("HGET", ROWS, key)
  return packed and unpack(packed) or nil
end

local function setRow(key, value, expiry)
  wroteRows = true
  redis.call("HSET", ROWS, key, pack(value))
  if not expiry then return end
  redis.call("ZADD", EXPIRIES, expiry, key)
  meta.sweepAt = min(meta.sweepAt or INFINITY, expiry)
  keepUntil = max(keepUntil, expiry)
end

local function deleteRow(key)
  redis.call("HDEL", ROWS, key)
  redis.call("ZREM", EXPIRIES, key)
end

-- Sums

local TOLERANCE = 1 + 2 ^ -48

local function addTo(sum, amount)
  local value = sum.value + amount
  if math.abs(sum.value) >= math.abs(amount) then
    sum.error = sum.error + (sum.value - value + amount)
  else
    sum.error = sum.error + (amount - value + sum.value)
  end
  sum.value = value
end

local function fits(used, amount, limit)
  return used + amount <= limit * TOLERANCE or amount == 0 or
    (limit > 0 and used <= limit * (TOLERANCE - 1))
end

-- Logs of charges

local MAX_SCAN = 64
local logs, refunded = {}, {}

local function chargeKey(log, index)
  return "charge:" .. index .. ":" .. log.name
end

local function chargeAt(log, index)
  local charge = log.charges[index]
  if not charge then
    charge = getRow(chargeKey(log, index))
    log.charges[index] = charge
  end
  return charge
end

local function slide(log, window)
  while window.head < log.row.tail do
    local charge = chargeAt(log, window.head)
    if charge[1] + window.interval > now then return end
    addTo(window, -charge[2])
    window.head, log.isChanged = window.head + 1, true
  end
  window.value, window.error = 0, 0
end

local function logOf(name)
  if logs[name] then return logs[name] end
  local row = getRow("meter:" .. name) or
    { head = 0, tail = 0, chargedAt = 0, windows = {} }
  local log = { name = name, row = row, charges = {}, changed = {} }
  logs[name] = log
  local windows, head = {}, row.tail
  for _, window in ipairs(row.windows) do
    if window.usedAt + window.interval > now then
      windows[#windows + 1] = window
      slide(log, window)
      head = min(head, window.head)
    else log.isChanged = true end
  end
  for index = row.head, head - 1 do
    redis.call("HDEL", ROWS, chargeKey(log, index))
  end
  row.windows, row.head = windows, head
  return log
end

local function windowOf(log, interval)
  local row, found = log.row, nil
  for _, window in ipairs(row.windows) do
    if window.interval == interval then found = window end
  end
  if not found then
    found =
      { interval = interval, head = row.head, usedAt = now, value = 0, error = 0 }
    row.windows[#row.windows + 1], log.isChanged = found, true
    for index = row.head, row.tail - 1 do
      addTo(found, chargeAt(log, index)[2])
    end
    slide(log, found)
  end
  if found.usedAt < row.chargedAt then
    found.usedAt, log.isChanged = row.chargedAt, true
  end
  return found
end

local function changeCharge(log, index, amount)
  local charge = chargeAt(log, index)
  local before = charge[2]
  charge[2] = before + amount
  log.changed[index], log.isChanged = true, true
  for _, window in ipairs(log.row.windows) do
    if window.head <= index then
      addTo(window, -before)
      addTo(window, charge[2])
    end
  end
end

local function addCharge(meter, amount, interval)
  local log = logOf(meter)
  local row = log.row
  if amount == 0 then return windowOf(log, interval) end
  if row.head == row.tail or row.chargedAt < now then
    log.charges[row.tail] = { now, 0 }
    row.tail, row.chargedAt = row.tail + 1, now
  end
  windowOf(log, interval)
  changeCharge(log, row.tail - 1, amount)
end

local function refund(meter, amount, time)
  refunded[#refunded + 1] = meter:match("^(.-)\\n")
  local log = logOf(meter)
  local low, high = log.row.head, log.row.tail
  while low < high do
    local middle = math.floor((low + high) / 2)
    local charge = chargeAt(log, middle)
    if charge[1] == time then
      return changeCharge(log, middle, -min(amount, charge[2]))
    end
    if charge[1] < time then low = middle + 1 else high = middle end
  end
end

local function fitsAt(need)
  local log = logOf(need.meter)
  local window = windowOf(log, need.interval)
  local used = window.value + window.error
  if fits(used, need.amount, need.limit) then return 0 end
  local last = min(window.head + MAX_SCAN, log.row.tail) - 1
  for index = window.head, last do
    local charge = chargeAt(log, index)
    used = used - charge[2]
    if index == last or fits(used, need.amount, need.limit) then
      return charge[1] + need.interval
    end
  end
end

local function saveLogs()
  for name, log in pairs(logs) do
    if log.isChanged and log.row.head == log.row.tail then
      deleteRow("meter:" .. name)
    elseif log.isChanged then
      local expiry = 0
      for _, window in ipairs(log.row.windows) do
        expiry = max(expiry, window.usedAt + window.interval)
      end
      for index in pairs(log.changed) do
        setRow(chargeKey(log, index), log.charges[index])
      end
      setRow("meter:" .. name, log.row, expiry)
    end
  end
end

-- Usage

local held, parsed = {}, {}

local function parse(needs)
  if not parsed[needs] then parsed[needs] = cjson.decode(needs) end
  return parsed[needs]
end

local function hold(meter, amount)
  if held[meter] then addTo(held[meter], amount)
  else held[meter] = { value = amount, error = 0 } end
end

local function canHold(needs, ofTotal)
  for _, need in ipairs(parse(needs)) do
    if need.limit and not need.interval and (need.total or false) == ofTotal then
      local sum = held[need.meter]
      local used = sum and sum.value + sum.error or 0
      if not fits(used, need.amount, need.limit) then return false end
    end
  end
  return true
end

local function blockedUntil(needs, ofTotal)
  local time = 0
  for _, need in ipairs(parse(needs)) do
    if need.limit and need.interval and (need.total or false) == ofTotal then
      time = max(time, fitsAt(need))
    end
  end
  return time
end

local function pausedUntil(group)
  -- Most names have no pause at all, and need no look-up.
  local time = meta.paused > now and getRow("pause:" .. group) or 0
  return time > now and time or 0
end

local function pause(group, duration)
  local time = max(now + duration, pausedUntil(group))
  meta.paused = max(meta.paused, time)
  setRow("pause:" .. group, time, time)
end

local function parkedRow(key)
  -- Most names have nothing parked, and a row may outlast its time by a few calls.
  local row = (meta.parked or 0) > now and getRow(key)
  return row and row.expiry > now and row or nil
end

local function addParked(group, client, expiry)
  local key = "parked:" .. group
  local row = parkedRow(key) or { clients = {}, expiry = expiry }
  local index = 1
  while row.clients[index] and row.clients[index] ~= client do
    index = index + 1
  end
  row.clients[index], row.expiry = client, max(row.expiry, expiry)
  meta.parked = max(meta.parked or 0, expiry)
  setRow(key, row, row.expiry)
end

local function takeParked(group)
  local key = "parked:" .. group
  local row = parkedRow(key)
  if row then deleteRow(key) end
  return row and row.clients or {}
end
`;
