-- KEYS: a list of refused reports, and the count of its bytes. ARGV: entries.
-- Reply: how many of them were still there.
local count, bytes = 0, 0
for _, entry in ipairs(ARGV) do
  if redis.call('ZREM', KEYS[1], entry) == 1 then
    count, bytes = count + 1, bytes + #entry
  end
end
if redis.call('EXISTS', KEYS[1]) == 0 then
  redis.call('DEL', KEYS[2])
else
  redis.call('DECRBY', KEYS[2], bytes)
end
return count
