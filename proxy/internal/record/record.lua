-- Keeps one key, its record and its marker in step. It is ttipolicy.Rule.Decide, run inside
-- Redis so that it is atomic and on Redis's clock. call.go explains the arguments,
-- and verdict.go the reply.
--
-- A command either runs inside this script, or between two calls of it. Those cannot see
-- the command, nor its reply. But a record always has its key's deadline, so what the
-- command did shows in the difference. As in PEXPIRETIME, -1 stands for no deadline and
-- -2 for no key. All times are milliseconds.
--
-- Comments and spacing are not sent, and names are shortened: see minify.go.
local key, record = KEYS[1], KEYS[2]
local call, min = redis.call, math.min

-- The commonest call of all is a save that no marker has anything against.
local life, saved = string.match(ARGV[1], '^(%d+),(%d+),')
if life and call('EXISTS', KEYS[3]) == 0 then return {call('SET', key, ARGV[2], 'PX', life), {saved + 0, 1}} end

local op, given = string.match(ARGV[1], '%a+'), {}
for letter, number in string.gmatch(ARGV[1], ' (%a)(%S+)') do given[letter] = number + 0 end
local idle, maxlife, stated, uses = given.i or 0, given.m or 0, given.t or 0, given.u
local tombstone, below = given.T or 0, given.D or 0
local marker = tombstone + below > 0 and KEYS[3]
local names = marker and 3 or 2 -- in KEYS, for each key

-- The next commonest is a use or a save of a key that is in step with its record, has no marker
-- and is far from its max-life. It comes before the functions, which cost more to make than it does.
if uses == 2 and not (marker and redis.pcall('EXISTS', marker) ~= 0) then
  local old, time, value = redis.pcall('PEXPIRETIME', key), redis.pcall('TIME'), redis.pcall('GET', record)
  local birth, span = nil
  if type(value) == 'string' and redis.pcall('PEXPIRETIME', record) == old then
    birth, span = string.match(value, '^1 (%d+) (%d+)$')
  elseif not value and maxlife == 0 then
    birth, span = 0, 0
  end
  if birth and time[1] and type(old) == 'number' and old > 0 and (idle > 0) == (span + 0 == 0) then
    birth, span = birth + 0, idle + span
    local present, slack = time[1] * 1000 + math.floor(time[2] / 1000), given.s or min(math.floor(span / 100), 30000)
    local fresh, new, reply = old - present - span, old
    if fresh <= slack / 10 or fresh > slack + (given.J or 0) then fresh, new = slack, present + span + slack + (given.j or 0) end
    if (idle > 0 or stated == 0 or stated == span) and span < 2 ^ 40 and birth <= present and old > present + 1000 and span > 1000
      and (maxlife == 0 or math.max(old, new) < birth + maxlife) then
      local when, outcome = string.format('%.0f', new), {min(fresh, slack), new == old and 0 or 1, new - present, present + span + slack + (given.J or 0) - old}
      if maxlife > 0 or marker then outcome[5], outcome[6], outcome[7] = maxlife > 0 and birth or 0, birth + maxlife - present, 0 end
      if not ARGV[2] then
        if new ~= old and call('PEXPIREAT', key, when) == 1 and value then call('PEXPIREAT', record, when) end
        return outcome
      end
      reply = call('SET', key, ARGV[2], 'PXAT', when)
      value = new ~= old and value and redis.pcall('SET', record, value, 'PXAT', when)
      return {reply, value and value.err and value or outcome}
    end
  end
end

local longest = 1576800000000 -- the longest window, 50 years
local hold = 2 ^ 42 -- added to the deadline of a record that must outlast a command

-- Whether the command of this call may change the key's TTL.
local changes = op == 'write' or op == 'run' or op == 'ttl' or op == 'time' or op == 'persist'

local now = nil -- until the clock has been read
local at, was = nil -- the key's deadline, and what it was before the command
local text, stored = nil -- the record and its deadline, as Redis has them
local born, window = nil -- what the record is to say; nil if it is missing or damaged
local ended, ends, fixed = 0, 0, 0 -- what the marker is to say; see lifetime.Marker
local marked = nil -- what it says now, or true if that cannot be read
local aged = nil -- the end that max-life has just made
local late = nil -- the command has come after the key's end
local answer = nil -- of the command that has run inside the script
local reached = 1 -- in KEYS, the key that is being seen to
local unsaved = nil -- the value of a save that waits for its deadline

local function clock()
  local t = call('TIME')
  return t[1] * 1000 + math.floor(t[2] / 1000)
end

local function deadline(name)
  local when = redis.pcall('PEXPIRETIME', name)
  while type(when) ~= 'number' do -- Redis 6.2 has only the TTL
    local time, ttl = clock(), call('PTTL', name)
    if ttl < 0 then return ttl end
    if clock() == time then when = time + ttl end -- exact only if the clock stood still
  end
  return min(when, 2 ^ 53) -- Lua's numbers are exact no further
end

-- Takes the hold off a record's deadline or TTL, if it has one. present is now or 0.
local function unheld(when, present)
  if math.abs(when - present - hold) < 86400000 then return when - hold end
  return when
end

local function decimal(n) return string.format('%.0f', n) end

local function enterDatabase()
  if given.d then call('SELECT', given.d) end
end

local function expire(name, when)
  if when < 0 then return call('PERSIST', name) end
  call('PEXPIREAT', name, decimal(when))
end

-- Returns a deadline that is no later than limit.
local function cap(when, limit)
  if when < 0 then return limit end
  return min(when, limit)
end

-- Returns a record's text, or false if there is none, and its fields if it is sound.
local function read(name)
  local value = redis.pcall('GET', name)
  if not value then return false end
  if type(value) ~= 'string' then
    if string.find(value.err, 'WRONGTYPE') then return 'damaged' end
    call('GET', name) -- raises the refusal
  end
  local birth, span = string.match(value, '^1 (%d+) (%d+)$')
  if not birth then return value end -- perhaps a later format
  if birth + 0 > now + 60000 or span + 0 > longest then return value end -- it would grant life
  return value, birth + 0, span + 0
end

-- An end by max-life stands in both places, which tells it from a deletion.
local function markerText() return string.format('1 %.0f %.0f %.0f', ended, ends == 0 and aged == ended and aged or ends, fixed) end

local function readMarker(name)
  local value = redis.pcall('GET', name)
  if not value then return 0, 0, 0 end
  if type(value) ~= 'string' and not string.find(value.err, 'WRONGTYPE') then call('GET', name) end
  local last, coming, short, rest = string.match(tostring(value), '^1 (%d+) (%d+) (%d+)(.*)')
  if last then return last + 0, coming + 0, short + 0, rest end
end

local function loadMarker()
  aged, ended, ends, fixed, saved = nil, readMarker(marker)
  if not ended then -- perhaps a later format, so the key stays ended while it lasts
    ended, ends, fixed, marked = now, 0, 0, true
    return
  end
  if ends > 0 and ends <= now then ended, ends = ends, 0 end
  if ended + tombstone <= now then ended = 0 end
  marked = markerText() .. (saved or '')
end

-- A tombstone's end is written ahead if it is max-life's, since nothing runs at expiry.
local function saveMarker()
  if not marker or marked == true then return end
  if at ~= -2 then ends = tombstone > 0 and maxlife > 0 and born and at == born + maxlife and at or 0 end
  local value, last = markerText(), math.max(ended, ends)
  if value == marked then return end
  last = math.max(last > 0 and last + tombstone or 0, fixed)
  if last > now then call('SET', marker, value, 'PXAT', decimal(last)) else call('DEL', marker) end
  marked = value
end

local function finish()
  if tombstone > 0 then ended, ends = math.max(now, ended + 1), 0 end
end

-- Whether the command must not take effect on a key that was as it was.
local function tooLate()
  if ended == 0 or not given.w then return false end
  if given.R then return given.R ~= ended end -- the end that the client's latest read found
  return was == -2
end

local function load()
  if marker then loadMarker() end
  at, stored = deadline(key), -2
  text, born, window = read(record)
  if text then stored = deadline(record) end
  was = unheld(stored, now)
end

local function dropRecord()
  if text then call('DEL', record) end
  text, stored, born, window = false, -2
end

-- Gives the record its fields, unless it is damaged, and a deadline.
local function save(when)
  local value = born and string.format('1 %.0f %.0f', born, window) or text
  if value ~= text then
    -- Out of memory, Redis lets a script SET only once it has made another write.
    expire(record, when)
    call('SET', record, value)
    text, stored = value, -1
  end
  if when == stored then return end
  expire(record, when)
  stored = when
  -- A deadline that has come deletes the record at once. The key must not outlast it.
  if when >= 0 and when < now + 1000 and deadline(record) == -2 then expire(key, when) end
end

-- Gives the key a deadline, or its max-life if that is sooner.
local function move(new)
  if maxlife > 0 then new = cap(new, (born or now) + maxlife) end
  if new == at then return end
  at = new
  if new < 0 or new > now then return unsaved or expire(key, new) end
  expire(key, 1) -- Redis would keep it through its last millisecond, and without its record
  at = -2
  if not late and born and new == born + maxlife then
    finish()
    aged = ended
  end
end

-- Slot migration shifts the deadlines of key and record apart by a little.
local function moved()
  return math.abs(at - was) > math.max(given.r or 5, min(window / 100, 1000))
end

-- Catches up with what has happened out of our sight, so that a command finds the key as
-- its rule would have it. As a rule this writes nothing.
local function check()
  if born and at ~= -2 then
    -- A deadline that was set directly is a fixed one. Redis 6.2 cannot say what one that has passed was.
    if moved() and math.max(at, was) > clock() then window = 0 end
    move(at) -- max-life may have been lowered
  end
  if at == -2 then dropRecord() end
  if math.abs(at - fixed) > (given.r or 5) then fixed = 0 end
  was = at
end

-- Hides from EXPIRE's conditions a TTL that the application has not stated.
local function lift()
  if given.l and window == 0 and at == born + maxlife then
    expire(key, -1)
    at = -1
  end
end

-- A key whose record is damaged may lose time, but never gains any.
local function freeze()
  local new = at
  if changes and was > 0 then
    new = cap(at, was) -- undo any extension by the command
  elseif at < 0 and idle > 0 then
    new = now + idle -- a fixed rule leaves no key immortal
  end
  move(new)
end

-- Sets the key's window after the command, and returns whether to renew the key. A stated
-- TTL may have been conditional. It took effect if the deadline moved, or is the stated one.
local function interpret()
  if given.n and was ~= -2 then return at < 0 end -- it has declined to replace the key
  if op == 'ttl' and at > 0 and (at ~= was or not given.x and math.abs(now + stated - at) <= 2) then
    window, fixed = stated, stated < below and at or 0
    if stated > longest then window = 0 end -- as good as a fixed deadline
    return stated >= idle -- a fixed rule lets a shorter TTL stand until the next use
  end
  if op == 'time' and at > 0 and (at ~= was or at == stated) then
    window, fixed = 0, 0 -- a point in time is no window
    return at - now >= idle
  end
  if op == 'persist' and at < 0 then window, fixed = 0, 0 end
  if op == 'run' and at > 0 and moved() then -- a script that dropped the TTL has only overwritten the key
    window, fixed = 0, at - now < below and at or 0
  end
  if op == 'keep' and at > 0 and fixed == 0 and at + given.g < now + stated then move(now + stated) end
  -- A conditional write has applied if it made the key, or left it without a TTL.
  return uses or at < 0 and op == 'use' or changes and (at < 0 or was == -2)
end

local function slackFor(span)
  return given.s or min(math.floor(span / 100), 30000) -- the default
end

-- Renews the key if need be, and returns for how long no other renewal is due. Another
-- proxy's recent renewal will do, unless a command has set the TTL.
local function slide(renew)
  local span = window
  if idle > 0 or given.o then span, window = idle, 0 end -- the rule's window is not the key's own
  if fixed > 0 then
    window = 0
    move(fixed)
    fixed = at == -2 and 0 or at
    return 0
  end
  local slack, spare = slackFor(span), was - now - span
  if span > 0 and spare > slack / 10 and spare <= slack + (given.J or 0) and (unsaved and renew or at == was and not changes)
    and (maxlife == 0 or was <= born + maxlife) then -- a key that has only now got its record may be past that
    at = was
    return min(slack, spare)
  elseif span > 0 and renew then
    move(now + span + slack + (given.j or 0))
    return slack
  end
  move(at)
  return 0
end

-- Takes back a late write that has run. A key that it found is restored from its DUMP.
local function undo()
  if was == -2 then
    call('DEL', key)
    late, at = 1, -2
  elseif saved and saved ~= '' and (at ~= was or ' ' .. call('DUMP', key) ~= saved) then
    call('RESTORE', key, 0, string.sub(saved, 2), 'REPLACE')
    expire(key, was)
    late, at, op, changes, uses = 1, was, 'look'
  end
end

-- Draws the consequences of a command for the key's tombstone and its least TTL.
local function judge()
  if at == -2 then
    fixed, ends = 0, 0
    -- A key that has idled out in mid-command, or lost its last element, was not ended.
    if was ~= -2 and (op == 'delete' or given.c or changes and op ~= 'write' and (was < 0 or was > now)) then finish() end
  elseif tooLate() then
    undo()
  elseif given.v and was == -2 then
    ended = 0
  end
  if given.M and changes and op ~= 'write' and at > 0 and at ~= was and at < now + given.M then
    at = now + given.M
    stated = op == 'time' and at or given.M
    if not unsaved then expire(key, at) end
  end
end

local function verdict(fresh, wrote)
  if not marker and not late then
    if fresh < 0 then return fresh end
    if maxlife == 0 then return {fresh, wrote, at - now} end
  end
  local birth = maxlife > 0 and born or 0
  return {fresh, wrote, at - now, -1, birth, birth + maxlife - now, ended, late}
end

-- Gives key, record and marker what the rule decides, and returns the verdict.
local function settle()
  judge()
  local before, fresh = at, -2
  if at ~= -2 and text and not born then
    freeze()
  elseif at ~= -2 then
    if not born then born, window = now, 0 end
    -- A save of what was read before max-life passed begins no new life.
    if was == -2 and given.b and given.b + maxlife <= now then born, late = given.b, 1 end
    fresh = slide(interpret())
  end
  if unsaved and at == -1 then answer = call('SET', key, unsaved) end
  if unsaved and at >= 0 then answer = call('SET', key, unsaved, 'PXAT', decimal(at)) end
  if unsaved and at == -2 then answer = {ok = 'OK'} end
  saveMarker()
  if at == -2 then fresh = -1 end
  if at == -2 or born and maxlife == 0 and window == 0 then
    dropRecord() -- nothing is worth recording
  else
    save(at)
  end
  return verdict(fresh, at == before and 0 or 1)
end

-- Leaves the key's deadline on a record, for the call after the command. One that could
-- expire meanwhile is held, or that call would take the key for a new one.
local function prepare()
  check()
  saveMarker()
  if at == -2 then return -1 end
  if tooLate() and marked ~= true then call('APPEND', marker, ' ' .. call('DUMP', key)) end
  if not text then born, window = now, 0 end
  save(at >= 0 and at < now + 600000 and at + hold or at)
  lift()
  return 0
end

-- Does the same for each key of the call, and returns what came of the first.
local function forAll(step)
  local first = nil
  enterDatabase()
  for i = 1, #KEYS, names do
    key, record, marker, reached = KEYS[i], KEYS[i + 1], marker and KEYS[i + 2], i
    load()
    local outcome = step()
    first = first or outcome
  end
  return first
end

-- Takes over the record that RENAME or MOVE has left behind. The source is in the client's
-- database, and the key may be in another.
local function inherit()
  local source, birth, span, short = nil
  if call('EXISTS', KEYS[names + 1]) == 0 then -- else the command moved nothing
    source, birth, span = read(KEYS[names + 2])
    if marker then short = select(3, readMarker(KEYS[6])) end
  end
  enterDatabase()
  load()
  if source and marker then fixed = short == at and at or 0 end
  if not source or at == -2 or text and not born then return end
  if not birth then -- damage follows the key, or a rename would launder it
    call('SET', record, source)
    text, stored, was, born = source, -1, at, nil
  else
    born = min(born or birth, birth) -- no rename extends a hard limit
    if span > 0 or not window then window = span end
  end
end

-- Keeps undo from restoring a key over what was moved there, which is the only copy.
local function dropDump(name)
  local bare = string.match(tostring(redis.pcall('GET', name)), '^(1 %d+ %d+ %d+) ')
  if bare then call('SET', name, bare, 'KEEPTTL') end
end

-- A script may have renamed any key that it removed to any whose deadline it changed, so those
-- take the earliest birth. One that has another's old deadline takes its birth and its window.
local function handOn()
  local eldest, births, windows = nil, {}, {}
  marker = nil
  for round = 1, 2 do
    for i = 1, #KEYS, names do
      key, record = KEYS[i], KEYS[i + 1]
      load()
      if round == 1 and born and at ~= was and (at == -2 or was > 0) then
        births[was], windows[was] = born, window
        if at == -2 then eldest = min(eldest or born, born) end
      elseif round == 2 and at ~= -2 and (born or not text) and (births[at] or eldest and at ~= was) then
        born, window = min(born or now, eldest or now, births[at] or now), windows[at] or window or 0
        save((births[at] or not text) and at or stored)
        if eldest and names == 3 then dropDump(KEYS[i + 2]) end
      end
    end
    if not next(births) then break end
  end
  return 0
end

-- Whether a command that only sets the TTL gives the key the window that it has.
local function restates()
  if at == -2 or text and not born or fixed > 0 then return false end
  if op == 'time' then return stated - now >= idle end
  return stated >= below and (stated == window or idle > 0 and stated >= idle)
end

-- Runs the client's command, unless that can be left out.
local function run()
  check()
  if given.p and tooLate() then
    answer, late, op, changes, uses = {ok = 'OK'}, 1, 'look'
    given.w = nil
  elseif given.p then -- it is written once, when its deadline is known
    unsaved, at = ARGV[2], op == 'ttl' and now + stated or -1
  elseif given.e and restates() then
    local value = given.e == 1 and 1 or redis.pcall(ARGV[2], key) -- which may be GETEX
    op, changes, uses = 'use', false, type(value) ~= 'table'
    return {value, (settle())} -- if that fails, so has the command
  else
    if at ~= -2 and tooLate() then saved = ' ' .. call('DUMP', key) end
    lift()
    answer = redis.pcall(unpack(ARGV, 2))
    at = deadline(key)
    if given.c then uses = answer ~= 0 end
  end
  if type(answer) == 'table' and answer.err then op, uses = 'write' end -- it has done nothing
  local outcome = settle()
  return {answer, outcome}
end

local function update()
  now = clock()
  if op == 'hand' then return handOn() end
  if op == 'check' then return forAll(prepare) end
  if given.a then return forAll(settle) end
  if KEYS[names + 1] then
    inherit()
    return settle()
  end
  enterDatabase()
  load()
  if ARGV[2] then return run() end
  if op == 'adopt' then
    if at ~= -1 then return 0 end
    check()
    settle()
    return 1
  end
  if op == 'look' and at ~= -2 and not born then return verdict(0, 0) end -- it adopts no key
  if not changes and (op ~= 'delete' or at ~= -2) then check() end
  return settle()
end

-- Redis's pcall would turn the error into text, and so lose its code.
local done, reply = xpcall(update, function(failure) return failure end)
if done then return reply end

-- The update has failed, and Redis does not undo the client's write. What follows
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
  if limit ~= unheld(limit, 0) then
    limit = math.max(unheld(limit, 0), 1)
    try('PEXPIRE', record, decimal(limit))
  end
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

local unrun = ARGV[2] and answer == nil
if op ~= 'check' and op ~= 'look' and op ~= 'hand' and op ~= 'keep' and not unrun then
  for i = reached, given.a and #KEYS or 1, names do
    key, record = KEYS[i], KEYS[i + 1]
    pcall(bound)
  end
end
if answer == nil then error(reply, 0) end
return {answer, type(reply) == 'table' and reply or redis.error_reply(reply)}
