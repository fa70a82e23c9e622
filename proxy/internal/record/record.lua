-- Keeps one key and its record in step. It is ttipolicy.Rule.Decide, run inside
-- Redis so that it is atomic and on Redis's clock. call.go explains the arguments.
-- Lines that start with two dashes, and indentation, are not sent.
local key, record, op = KEYS[1], KEYS[2], ARGV[1]
local idle, slack, jitter, maxlife, stated = ARGV[2] + 0, ARGV[3] + 0, ARGV[4] + 0, ARGV[5] + 0, ARGV[6] + 0
local uses, db = ARGV[7] == '1', ARGV[8]
local call, longest = redis.call, 1576800000000

local function clock()
  local t = call('TIME')
  return t[1] * 1000 + math.floor(t[2] / 1000)
end

-- As PEXPIRETIME, which came with Redis 7: -1 for no deadline, -2 for no key.
local function deadline(name)
  local at = redis.pcall('PEXPIRETIME', name)
  while type(at) ~= 'number' do
    local before, ttl = clock(), call('PTTL', name)
    at = ttl < 0 and ttl or clock() == before and before + ttl
  end
  return math.min(at, 2 ^ 53)
end

local function expire(name, at)
  if at < 0 then return call('PERSIST', name) end
  call('PEXPIREAT', name, string.format('%.0f', at))
end

local now = clock()

-- Returns the value, false if there is none, and its fields if it is sound.
local function read(name)
  local value = redis.pcall('GET', name)
  if type(value) ~= 'string' then return value and 'damaged' end
  local born, window = string.match(value, '^1 (%d+) (%d+)$')
  if not born or born + 0 > now + 60000 or window + 0 > longest then return value end
  return value, born + 0, window + 0
end

-- After RENAME or MOVE, take the record of the key that has gone.
local left, leftborn, leftwindow
if KEYS[3] and call('EXISTS', KEYS[3]) == 0 then
  left, leftborn, leftwindow = read(KEYS[4])
  call('DEL', KEYS[4])
end
if db ~= '-1' then call('SELECT', db) end

local at = deadline(key)
if at == -2 then
  call('DEL', record)
  return -1
end
if left and not leftborn then
  call('SET', record, left)
  expire(record, at)
end
local value, born, window = read(record)
local was = deadline(record)
local before = op == 'check' or op == 'use' or op == 'delete'

-- Damaged, or of a later format: the key may lose time but never gains any.
if value and not born then
  local limit = not before and was > 0 and was or at < 0 and idle > 0 and now + idle
  if limit and (at < 0 or at > limit) then
    at = limit
    expire(key, at)
  end
  expire(record, at)
  return -2
end

born, window = born or now, window or 0
if leftborn then
  born = math.min(born, leftborn)
  if leftwindow > 0 then window = leftwindow end
end

-- A deadline that is not the record's was set behind the proxy's back, or by a
-- script. Slot migration shifts the two by a little.
local drift = math.abs(at - was) > math.max(ARGV[9] + 0, math.min(window / 100, 1000))
if drift and (before or op == 'run' and at > 0) then window = 0 end

-- A conditional command took effect if it moved the deadline that the check
-- before it left on the record.
local slide = uses or at < 0 and op ~= 'check' and op ~= 'delete'
if op == 'ttl' and at > 0 and (at ~= was or math.abs(now + stated - at) <= 2) then
  window = stated <= longest and stated or 0
  slide = idle == 0 or stated >= idle
elseif op == 'time' and at > 0 and (at ~= was or at == stated) then
  window = 0
  slide = at - now >= idle
elseif op == 'persist' and at < 0 then
  window = 0
end

local span, trust, new = window, 0, at
if idle > 0 then span, window = idle, 0 end
if slide and span > 0 then
  trust = slack < 0 and math.min(math.floor(span / 100), 30000) or slack
  new = now + span + trust + jitter
  -- Another proxy's recent renewal will do, and keeps every copy of the key valid.
  local spare = at - now - span
  if op == 'use' and spare > trust / 4 and at <= new then new, trust = at, math.min(trust, spare) end
end
if maxlife > 0 and (new < 0 or new > born + maxlife) then new = born + maxlife end

-- Out of memory, Redis lets a script SET only once it has made another write.
if new ~= at then expire(key, new) end
local fresh = string.format('1 %.0f %.0f', born, window)
if fresh ~= value or maxlife == 0 and window == 0 then
  if value or op == 'check' or new == at then call('DEL', record) end
  if maxlife == 0 and window == 0 and op ~= 'check' then return 0 end
  call('SET', record, fresh)
  was = -1
end
if was ~= new then expire(record, new) end
return trust
