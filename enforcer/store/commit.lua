-- Commits records with compare-and-set. It checks first and writes last, because a script that
-- fails midway is not rolled back. `commit.py` has the other half.
--
-- KEYS: head, priority, then the keys that the arguments name by their place in KEYS.
-- ARGV: the head that the worker knows, this commit's stamp, what to compare in any case
--       ("all", "changes" or ""),
--       the worker's token, the earliest and latest second that Redis's clock may show or zeros,
--       the writes and the checks as MessagePack, then pairs of a key and the type that it needs.
-- Writes, for each shard: a field and a record for each single and then for each change; their key;
--       and each change's commands.
-- Checks, for each shard: the singles' stamps end to end; its number; its fence's key or 0, and the
--       value read; and for each change how many records it writes, then a key, a field and a stamp
--       for each that it read.
-- Reply: the new head, then a shard's place and a single's or change's place for each one refused.

local STAMP, CHUNK, BLOCK_BYTES = 6, 1000, 500
local sub = string.sub

if ARGV[6] ~= '0' then
  local now = tonumber(redis.pcall('TIME')[1])
  if now and (now < tonumber(ARGV[5]) or now > tonumber(ARGV[6])) then
    return redis.error_reply("CLOCK its clock and the worker's differ by more than the tolerance")
  end
end

-- A decision, a timer or a parked SIM must not be lost, so their keys must be fit to take them.
for at = 9, #ARGV, 2 do
  local name, needed = KEYS[tonumber(ARGV[at])], ARGV[at + 1]
  local found = redis.call('TYPE', name).ok
  if found ~= needed and found ~= 'none' then
    return redis.error_reply('WRONGTYPE ' .. name .. ' is a ' .. found .. ', not a ' .. needed)
  end
end

local held = redis.call('MGET', KEYS[1], KEYS[2])
local moved = (held[1] or '') ~= ARGV[1]
-- The mark tells the worker's next commit, which may be under way already, to compare too.
local reply = {moved and ARGV[2] .. '!' or ARGV[2]}
-- A worker that keeps losing may have claimed some shards: its token, then a digit for each shard.
local claimed = held[2] and sub(held[2], 1, STAMP) ~= ARGV[4] and sub(held[2], STAMP + 1)
local compares_singles = moved or claimed or ARGV[3] == 'all'
local writes = cmsgpack.unpack(ARGV[7])

local function is_unchanged(check)
  for at = 2, #check, 3 do
    if sub(redis.call('HGET', KEYS[check[at]], check[at + 1]) or '', 1, STAMP) ~= check[at + 2] then
      return false
    end
  end
  return true
end

-- Takes what is refused out of a shard's writes.
local function compare(part, write, stamps, shard, fence, fence_read, checks)
  local barred = claimed and sub(claimed, shard + 1, shard + 1) == '1'
    or fence ~= 0 and (redis.call('GET', KEYS[fence]) or '0') ~= fence_read
  local fields, singles, kept = write[1], #stamps / STAMP, 0
  local function refuse(place)
    reply[#reply + 1] = part
    reply[#reply + 1] = place
  end
  local function keep(place)
    kept = kept + 1
    if kept ~= place then
      fields[2 * kept - 1], fields[2 * kept] = fields[2 * place - 1], fields[2 * place]
    end
  end

  kept = compares_singles and 0 or singles
  for from = kept, singles - 1, CHUNK do
    local names, count = {}, math.min(CHUNK, singles - from)
    for at = 1, count do
      names[at] = fields[2 * (from + at) - 1]
    end
    local records = redis.call('HMGET', KEYS[write[2]], unpack(names))
    for at = 1, count do
      local place, record = from + at, records[at]
      local read = sub(stamps, (place - 1) * STAMP + 1, place * STAMP)
      if record and not barred and sub(record, 1, STAMP) == read then
        keep(place)
      else
        refuse(place - 1)
      end
    end
  end
  local last = singles
  for at, check in ipairs(checks) do
    if not barred and is_unchanged(check) then
      for place = last + 1, last + check[1] do
        keep(place)
      end
    else
      refuse(singles + at - 1)
      write[3][at] = {}
    end
    last = last + check[1]
  end
  write[4] = 2 * kept
end

-- If nobody else has written since the worker last proved these records, they cannot have changed.
if compares_singles or ARGV[3] == 'changes' then
  for at, checks in ipairs(cmsgpack.unpack(ARGV[8])) do
    compare(at - 1, writes[at], unpack(checks))
  end
end

-- A full Redis refuses a script's first write or none, so the first must be one that it refuses.
redis.call('SET', KEYS[1], reply[1])

-- A command that can still fail, such as one on a damaged history, must not stop those after it.
local function try(name, key, ...)
  local result = redis.pcall(name, key, ...)
  if type(result) == 'table' and result.err then
    redis.log(redis.LOG_WARNING, 'enforcer: ' .. name .. ' failed: ' .. result.err)
    return 0
  end
  return result
end

-- Byte by byte, as a sorted set compares. Lua's own `<` goes by the server's locale.
local function is_before(one, other)
  for at = 1, #one do
    local mine, theirs = string.byte(one, at), string.byte(other, at)
    if mine ~= theirs then
      return mine < theirs
    end
  end
  return false
end

-- Puts a block's entries in order, and halves it if it is too long.
local function add_sorted(key, block)
  local entries = {}
  for entry in string.gmatch(block, '%Z*%z') do
    entries[#entries + 1] = entry
  end
  table.sort(entries, is_before)
  local half = #block > BLOCK_BYTES and math.ceil(#entries / 2) or #entries
  for _, part in ipairs({table.concat(entries, '', 1, half), table.concat(entries, '', half + 1)}) do
    if part ~= '' then
      redis.call('ZADD', key, 0, part)
    end
  end
end

-- Adds an account's name to the blocks that `indexes.py` describes, or takes it out.
local function list_name(key, entry, is_listed)
  local old = redis.call('ZREVRANGEBYLEX', key, '(' .. entry .. '\255', '-', 'LIMIT', 0, 1)[1]
  local at = old and string.find('\0' .. old, '\0' .. entry, 1, true)
  if is_listed == (at ~= nil) then
    return
  end
  local new
  if at then
    new = sub(old, 1, at - 1) .. sub(old, at + #entry)
  elseif old then
    new = old .. entry
  else
    old = redis.call('ZRANGE', key, 0, 0)[1] or ''
    new = entry .. old
  end
  redis.call('ZREM', key, old)
  if at == 1 or #new > BLOCK_BYTES then
    add_sorted(key, new)
  else
    redis.call('ZADD', key, 0, new)
  end
end

-- Each call costs more than its work, so those that can be joined are.
local function run(changes)
  local steps, lists, census = {}, {ZADD = {}, ZREM = {}}, nil
  for _, commands in ipairs(changes) do
    for _, command in ipairs(commands) do
      local name, key = command[1], KEYS[command[2]]
      if lists[name] then
        local list = lists[name][key] or {}
        lists[name][key], list[#list + 1] = list, command[3]
        list[#list + 1] = command[4]
      elseif name == 'HINCRBY' then
        census, steps[command[3]] = key, (steps[command[3]] or 0) + command[4]
      elseif name == 'HISTORY' then -- the most entries and the seconds to keep, then new ones
        if try('LPUSH', key, unpack(command, 5)) > tonumber(command[3]) then
          try('LTRIM', key, 0, command[3] - 1)
        end
        try('EXPIRE', key, command[4])
      elseif name == 'LIST' or name == 'UNLIST' then
        if not pcall(list_name, key, command[3], name == 'LIST') then
          redis.log(redis.LOG_WARNING, 'enforcer: ' .. key .. ' is damaged')
        end
      else
        try(name, key, unpack(command, 3))
      end
    end
  end
  for field, step in pairs(steps) do
    try('HINCRBY', census, field, step)
  end
  for name, by_key in pairs(lists) do
    for key, list in pairs(by_key) do
      for from = 1, #list, CHUNK do
        try(name, key, unpack(list, from, math.min(from + CHUNK - 1, #list)))
      end
    end
  end
end

for _, write in ipairs(writes) do
  local fields = write[1]
  local last = write[4] or #fields
  for from = 1, last, 2 * CHUNK do
    redis.call('HSET', KEYS[write[2]], unpack(fields, from, math.min(from + 2 * CHUNK - 1, last)))
  end
  if write[3][1] then
    run(write[3])
  end
end

return reply
