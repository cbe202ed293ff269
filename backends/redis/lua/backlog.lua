-- Adds a family to the list of those that need sweeping, or takes it off.
--
-- KEYS[1]  the list, a hash from family to the generation that began when it was added
-- ARGV[1]  add or done
-- ARGV[2]  the family
-- ARGV[3]  the generation; done has no effect if the family has been added again under another
--
-- Reply: 1.

local key, family, generation = KEYS[1], ARGV[2], ARGV[3]
if ARGV[1] == 'add' then
  -- Deleting first also lets HSET through when Redis is out of memory: a script that has written may go on writing.
  if type(redis.pcall('HDEL', key, family)) ~= 'number' then redis.call('UNLINK', key) end
  redis.call('HSET', key, family, generation)
elseif redis.call('HGET', key, family) == generation then
  redis.call('HDEL', key, family)
end
return 1
