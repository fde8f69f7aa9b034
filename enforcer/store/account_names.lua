-- Reads blocks of account names as of one moment. `indexes.py` has the other half.
-- KEYS: a shard's names. ARGV: the lowest entry wanted, a bound above them, and how many will do.
-- Reply: blocks end to end, which may hold other entries too.
local blocks = redis.call('ZREVRANGEBYLEX', KEYS[1], '[' .. ARGV[1], '-', 'LIMIT', 0, 1)
local after, wanted = ARGV[1], tonumber(ARGV[3])
while wanted > 0 do
  after = redis.call('ZRANGEBYLEX', KEYS[1], '(' .. after, '(' .. ARGV[2], 'LIMIT', 0, 1)[1]
  if not after then
    break
  end
  blocks[#blocks + 1] = after
  wanted = wanted - select(2, string.gsub(after, '%z', ''))
end
return table.concat(blocks)
