-- Adds entries to a list of refused reports, and drops the oldest that no longer fit.
-- KEYS: the list, and the count of its bytes. ARGV: the most entries, the most bytes, then entries.
local LIST, BYTES = KEYS[1], KEYS[2]
local count = redis.call('ZCARD', LIST)
local bytes = count > 0 and tonumber(redis.call('GET', BYTES)) or 0
local added = {}
for at = 3, #ARGV do
  added[2 * at - 5], added[2 * at - 4] = '0', ARGV[at]
  bytes = bytes + #ARGV[at]
end
count = count + redis.call('ZADD', LIST, unpack(added))

while count > 0 and (count > tonumber(ARGV[1]) or bytes > tonumber(ARGV[2])) do
  local last = math.max(count - ARGV[1], 1) - 1
  for _, entry in ipairs(redis.call('ZRANGE', LIST, 0, last)) do
    bytes = bytes - #entry
  end
  count = count - redis.call('ZREMRANGEBYRANK', LIST, 0, last)
end
redis.call('SET', BYTES, bytes)
return 0
