-- Returns a family's generation, making one if there is none or if asked to.
--
-- KEYS[1]  the generation's key
-- ARGV[1]  a new generation, whose first four bytes identify the family
-- ARGV[2]  '1' to replace the present one
--
-- Reply: the generation.

local key, new = KEYS[1], ARGV[1]
if ARGV[2] ~= '1' then
  local old = redis.pcall('GET', key)
  if type(old) == 'string' and #old == #new and old:sub(1, 4) == new:sub(1, 4) then return old end
end
-- PERSIST counts as a write, and a script that has written may go on writing when Redis is out of memory. DEL
-- would count too, but a node whose slot is migrating refuses to set a key that it no longer has.
redis.call('PERSIST', key)
redis.call('SET', key, new)
return new
