-- Removes outbox entries that nobody has posted again. KEYS: the outbox. ARGV: stamp, member, ...
for at = 1, #ARGV, 2 do
  if tonumber(redis.call('ZSCORE', KEYS[1], ARGV[at + 1])) == tonumber(ARGV[at]) then
    redis.call('ZREM', KEYS[1], ARGV[at + 1])
  end
end
return 0
