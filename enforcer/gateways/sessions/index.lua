-- Writes holders into the session index, and drops expired ones that it finds among a few others.
--
-- KEYS: hashes from a session's id to its holders.
-- ARGV: the changes as MessagePack, and the worker's time, for a Redis without TIME. A change is
--       the hash's place in KEYS, the id, the holder's name, the seconds to keep it (0 removes it),
--       its details, and how many of the hash's entries to look at.
--       With a cursor as the third, it instead drops what has expired in that page of the one hash.
-- A value is the format, then for each holder: when it may be dropped, its name and its details.

local FORMAT, HEAD, MOST_HOLDERS = '\2', '>I4I2I2', 16
local SPARE_SECONDS = 3600 -- in a hash's life, which then need not be set at every write
local now = tonumber(redis.pcall('TIME')[1] or ARGV[2])

-- The holders that have not expired, oldest write first, but for the one with this name.
local function others(value, name)
  local kept, at = {}, 2
  if value and string.sub(value, 1, 1) == FORMAT then
    while at + 7 <= #value do
      local ends, name_bytes, detail_bytes, name_at = struct.unpack(HEAD, value, at)
      local next_at = name_at + name_bytes + detail_bytes
      if ends >= now and string.sub(value, name_at, name_at + name_bytes - 1) ~= name then
        kept[#kept + 1] = string.sub(value, at, next_at - 1)
      end
      at = next_at
    end
  end
  return kept
end

local function has_expired(value)
  local format = string.sub(value, 1, 1)
  if format == '\1' then
    return (tonumber(string.sub(value, 2, 11)) or 0) < now
  end
  local first_lives = #value > 5 and struct.unpack('>I4', value, 2) >= now
  return format == FORMAT and not first_lives and #others(value, nil) == 0
end

local function drop_expired(key, count)
  local sample = redis.call('HRANDFIELD', key, count, 'WITHVALUES')
  for at = 1, #sample, 2 do
    if has_expired(sample[at + 1]) then
      redis.call('HDEL', key, sample[at])
    end
  end
end

local function write(place, id, name, seconds, details, to_look_at)
  local key = KEYS[place]
  local holders = others(redis.call('HGET', key, id), name)
  if seconds > 0 then
    if #holders >= MOST_HOLDERS then
      table.remove(holders, 1)
    end
    holders[#holders + 1] = struct.pack(HEAD, now + seconds, #name, #details) .. name .. details
  end
  if #holders == 0 then
    redis.call('HDEL', key, id)
  else
    redis.call('HSET', key, id, FORMAT .. table.concat(holders))
  end
  if to_look_at > 0 then
    drop_expired(key, to_look_at)
  end
  if seconds > 0 and redis.call('TTL', key) < seconds then
    redis.call('EXPIRE', key, seconds + SPARE_SECONDS)
  end
end

if ARGV[3] then
  local cursor, page = unpack(redis.call('HSCAN', KEYS[1], ARGV[3], 'COUNT', 500))
  for at = 1, #page, 2 do
    local id, value = page[at], page[at + 1]
    if has_expired(value) then
      redis.call('HDEL', KEYS[1], id)
    elseif string.sub(value, 1, 1) == FORMAT then
      local kept = FORMAT .. table.concat(others(value, nil))
      if kept ~= value then
        redis.call('HSET', KEYS[1], id, kept)
      end
    end
  end
  return cursor
end

for _, change in ipairs(cmsgpack.unpack(ARGV[1])) do
  write(unpack(change))
end
return 0
