-- Writes entries of the session index, and drops expired ones that it finds among a few others.
-- KEYS: the hash. ARGV: the seconds to keep an entry, then a session and its SIM (or ""), ...

local FORMAT = '\1'
local now = tonumber(redis.call('TIME')[1])
local head = FORMAT .. string.format('%010d', now + ARGV[1])

for at = 2, #ARGV, 2 do
  if ARGV[at + 1] == '' then
    redis.call('HDEL', KEYS[1], ARGV[at])
  else
    redis.call('HSET', KEYS[1], ARGV[at], head .. ARGV[at + 1])
  end
end

-- Looking at two entries for each one written keeps the expired ones to about half at worst.
local sample = redis.call('HRANDFIELD', KEYS[1], #ARGV - 1, 'WITHVALUES')
for at = 1, #sample, 2 do
  local entry = sample[at + 1]
  if string.sub(entry, 1, 1) == FORMAT and (tonumber(string.sub(entry, 2, 11)) or 0) < now then
    redis.call('HDEL', KEYS[1], sample[at])
  end
end
if redis.call('TTL', KEYS[1]) < tonumber(ARGV[1]) then
  redis.call('EXPIRE', KEYS[1], ARGV[1])
end
return 0
