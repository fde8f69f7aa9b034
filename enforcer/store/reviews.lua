-- KEYS: each worker's catalogue, and the shards to review, each with the review's mark.
-- ARGV: "take up", the worker, the catalogue, a new mark, how many shards to review;
--       or "finish", a shard, the mark under which it was reviewed.
if ARGV[1] == 'take up' then
  for shard = 0, tonumber(ARGV[5]) - 1 do
    redis.call('HSET', KEYS[2], shard, ARGV[4])
  end
  redis.call('HSET', KEYS[1], 'latest', ARGV[3], ARGV[2], ARGV[3])
elseif redis.call('HGET', KEYS[2], ARGV[2]) == ARGV[3] then
  redis.call('HDEL', KEYS[2], ARGV[2])
end
return 0
