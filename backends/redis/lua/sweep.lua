-- Removes a key if it belongs to a dead generation. Runs after record.lua.
--
-- KEYS[1]  a key that SCAN found; ARGV[1] and ARGV[2] are unused
-- ARGV[3]  the dead generation; empty to only look
--
-- Reply: the generation of the key, or an empty string if it has none.

local kind, generation = redis.call('TYPE', key).ok, nil
if kind == 'hash' then
  generation = redis.call('HGET', key, GENERATION)
elseif kind == 'string' then
  local head = redis.call('GETRANGE', key, 0, 13)
  generation = #head == 14 and head:byte(1) == FORMAT and head:sub(3)
end
if generation and generation ~= '' and generation == ARGV[3] then drop_partition() end
return generation or ''
