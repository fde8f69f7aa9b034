-- Reads the limited SIMs of every tier as of one moment. `indexes.py` has the other half.
-- KEYS: a shard's limited SIMs. ARGV: the number and account to go on after, and how many will do.
-- Reply: up to that many entries for each tier.
local found, from = {}, '-'
while true do
  local first = redis.call('ZRANGEBYLEX', KEYS[1], from, '+', 'LIMIT', 0, 1)[1]
  if not first then
    return found
  end
  local stem = '(' .. string.match(first, '^[^ ]*') .. ' '
  from = stem .. '\255'
  local entries = redis.call('ZRANGEBYLEX', KEYS[1], stem .. ARGV[1], from, 'LIMIT', 0, ARGV[2])
  for _, entry in ipairs(entries) do
    found[#found + 1] = entry
  end
end
