-- Compare-and-set on the fields of one hash, where "" stands for no value.
-- KEYS: the hash. ARGV: field, expected value, new value, ... Reply: the fields that had changed.
local changed = {}
for at = 1, #ARGV, 3 do
  if (redis.call('HGET', KEYS[1], ARGV[at]) or '') ~= ARGV[at + 1] then
    changed[#changed + 1] = ARGV[at]
  elseif ARGV[at + 2] == '' then
    redis.call('HDEL', KEYS[1], ARGV[at])
  else
    redis.call('HSET', KEYS[1], ARGV[at], ARGV[at + 2])
  end
end
return changed
