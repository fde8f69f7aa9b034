-- Removes outbox entries that nobody has posted again. KEYS: the outbox. ARGV: member, stamp, ...
for at = 1, #ARGV, 2 do
  if tonumber(redis.call('ZSCORE', KEYS[1], ARGV[at])) == tonumber(ARGV[at + 1]) then
    redis.call('ZREM', KEYS[1], ARGV[at])
  end
end
return 0
