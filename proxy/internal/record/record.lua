-- Keeps one key and its record in step. It is ttipolicy.Rule.Decide, run inside
-- Redis so that it is atomic and on Redis's clock. call.go explains the arguments
-- and the reply.
--
-- The script cannot see the command beside it, nor that command's reply. But a
-- record always has its key's deadline, so what a command did shows in the
-- difference: `at` is the key's deadline, and `was` the record's. As in PEXPIRETIME,
-- -1 stands for no deadline and -2 for no key. All times are milliseconds.
--
-- Comments and spacing are not sent, and names are shortened: see minify.go.
local key, record, op = KEYS[1], KEYS[2], ARGV[1]
local idle, slack, jitter, maxlife, stated = ARGV[2] + 0, ARGV[3] + 0, ARGV[4] + 0, ARGV[5] + 0, ARGV[6] + 0
local uses, db, drift = ARGV[7] == '1', ARGV[8], ARGV[9] + 0
local call, min = redis.call, math.min
local longest = 1576800000000 -- the longest window, 50 years

-- Whether the command beside this call may have changed the key's TTL.
local changes = op ~= 'check' and op ~= 'use' and op ~= 'delete'

local function clock()
  local t = call('TIME')
  return t[1] * 1000 + math.floor(t[2] / 1000)
end

local now = nil -- until the clock has been read

local function deadline(name)
  local at = redis.pcall('PEXPIRETIME', name)
  while type(at) ~= 'number' do -- Redis 6.2 has only the TTL
    local time, ttl = clock(), call('PTTL', name)
    if ttl < 0 then return ttl end
    if clock() == time then at = time + ttl end -- exact only if the clock stood still
  end
  return min(at, 2 ^ 53) -- Lua's numbers are exact no further
end

local function decimal(n) return string.format('%.0f', n) end

local function enterDatabase()
  if db ~= '-1' then call('SELECT', db) end
end

local function expire(name, at)
  if at < 0 then return call('PERSIST', name) end
  call('PEXPIREAT', name, decimal(at))
end

-- Returns a deadline that is no later than limit.
local function cap(at, limit)
  if at < 0 then return limit end
  return min(at, limit)
end

-- Returns a record's text, or false if there is none, and its fields if it is sound.
local function read(name)
  local text = redis.pcall('GET', name)
  if not text then return false end
  if type(text) ~= 'string' then
    if string.find(text.err, 'WRONGTYPE') then return 'damaged' end
    call('GET', name) -- raises the refusal
  end
  local born, window = string.match(text, '^1 (%d+) (%d+)$')
  if not born then return text end -- perhaps a later format
  if born + 0 > now + 60000 or window + 0 > longest then return text end -- it would grant life
  return text, born + 0, window + 0
end

-- Removes the record that RENAME or MOVE has left behind, and returns it as read does.
local function takeSource()
  if not KEYS[3] then return end
  if call('EXISTS', KEYS[3]) > 0 then return end -- the command moved nothing
  local text, born, window = read(KEYS[4])
  call('DEL', KEYS[4])
  return text, born, window
end

-- A key whose record is damaged may lose time, but never gains any.
local function freeze(at, was)
  local new = at
  if changes and was > 0 then
    new = cap(at, was) -- undo any extension by the command
  elseif at < 0 and idle > 0 then
    new = now + idle -- a fixed rule leaves no key immortal
  end
  if maxlife > 0 then new = cap(new, now + maxlife) end
  if new ~= at then expire(key, new) end
  expire(record, new)
end

-- Whether the deadline was set other than through a proxy, which ends the window.
local function overridden(at, was, window)
  -- Slot migration shifts key and record apart by a little.
  if math.abs(at - was) <= math.max(drift, min(window / 100, 1000)) then return false end
  -- A script that dropped the TTL has only overwritten the key.
  if op == 'run' then return at > 0 end
  return not changes
end

-- Returns the key's window after the command, and whether to renew the key. A stated
-- TTL may have been conditional. It took effect if the deadline moved, or is the stated one.
local function interpret(at, was, window)
  if op == 'ttl' and at > 0 and (at ~= was or math.abs(now + stated - at) <= 2) then
    -- A fixed rule lets a shorter TTL stand until the next use.
    local renew = idle == 0 or stated >= idle
    if stated > longest then return 0, renew end -- as good as a fixed deadline
    return stated, renew
  end
  if op == 'time' and at > 0 and (at ~= was or at == stated) then
    return 0, at - now >= idle -- a point in time is no window
  end
  if op == 'persist' and at < 0 then window = 0 end
  -- Even where the command is no use, a key that it left without a TTL needs one.
  return window, uses or at < 0 and op ~= 'check' and op ~= 'delete'
end

local function slackFor(span)
  if slack < 0 then return min(math.floor(span / 100), 30000) end -- the default
  return slack
end

-- Returns the renewed deadline, and for how long no other renewal is due.
local function slide(at, span)
  local slack = slackFor(span)
  local new, spare = now + span + slack + jitter, at - now - span
  -- Another proxy's recent renewal will do, and keeps every copy of the key valid.
  if op == 'use' and spare > slack / 4 and at <= new then return at, min(slack, spare) end
  return new, slack
end

local function update()
  now = clock()

  -- The source is in the client's database, and the key may be in another.
  local source, sourceBorn, sourceWindow = takeSource()
  enterDatabase()

  local at = deadline(key)
  if at == -2 then -- a record goes with its key
    call('DEL', record)
    return -1
  end
  if source and not sourceBorn then -- damage follows the key, or a rename would launder it
    call('SET', record, source)
    expire(record, at)
  end

  local text, oldBorn, oldWindow = read(record)
  local was = deadline(record)
  if text and not oldBorn then
    freeze(at, was)
    return -2
  end

  local born, window = oldBorn or now, oldWindow or 0
  if sourceBorn then
    born = min(born, sourceBorn) -- no rename extends a hard limit
    if sourceWindow > 0 then window = sourceWindow end
  end
  if overridden(at, was, window) then window = 0 end

  local window, renew = interpret(at, was, window)
  local span, new, fresh = window, at, 0
  if idle > 0 then span, window = idle, 0 end -- a fixed rule's window is not the key's own
  if renew and span > 0 then new, fresh = slide(at, span) end
  if maxlife > 0 then new = cap(new, born + maxlife) end
  if new ~= at then expire(key, new) end

  if maxlife == 0 and window == 0 and op ~= 'check' then
    -- Nothing is worth recording. Only a check must, to show the next call the old deadline.
    if text then call('DEL', record) end
    return 0
  end
  if born ~= oldBorn or window ~= oldWindow then
    -- Out of memory, Redis lets a script SET only once it has made another write.
    if new == at then expire(record, new) end
    call('SET', record, string.format('1 %.0f %.0f', born, window))
    was = -1
  end
  if new ~= was then expire(record, new) end
  return fresh
end

-- Redis's pcall would turn the error into text, and so lose its code.
local ok, reply = xpcall(update, function(failure) return failure end)
if ok then return reply end

-- The update has failed, and Redis does not undo the write beside it. What follows
-- bounds the key with whichever commands are left, and lengthens no TTL.

-- Returns a command's number, or false if it is refused.
local function try(...)
  local number = redis.pcall(...)
  return type(number) == 'number' and number
end

-- Returns no more than a key's TTL: negative if it has none, and false if unknown.
local function remaining(name)
  local ttl = try('PTTL', name)
  if ttl then return ttl end
  ttl = try('TTL', name) -- rounded to the nearest second
  return ttl and (ttl < 0 and ttl or math.max(ttl * 1000 - 500, 1))
end

local function bound()
  enterDatabase()
  local limit, ttl = remaining(record) or -1, remaining(key)
  if idle > 0 then limit = cap(limit, idle + slackFor(idle)) end
  if maxlife > 0 then limit = cap(limit, maxlife) end
  if limit < 0 or ttl and ttl >= 0 and (ttl <= limit or not changes) then return end

  local function shorten(command, time)
    if ttl then return try(command, key, decimal(time)) end
    return try(command, key, decimal(time), 'LT') -- from 7.0 on, Redis can compare
  end
  if shorten('PEXPIRE', limit) then return end
  if not now then -- the TTL of a known deadline tells the time
    shorten('PEXPIREAT', 2 ^ 52)
    now = 2 ^ 52 - remaining(key)
  end
  shorten('PEXPIREAT', now + limit)
end

if op ~= 'check' then pcall(bound) end
error(reply, 0)
