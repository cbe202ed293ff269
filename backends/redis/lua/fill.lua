-- Fills a string if its token still stands. It is update.lua for the commonest case, without the cost of record.lua.
--
-- KEYS[1]  an exact entry's string
-- ARGV[1]  the generation and token that must stand
-- ARGV[2]  the new record
-- ARGV[3]  for how many ms it is needed; empty is for ever
--
-- Reply: as that of update.lua.

local key, record, ms = KEYS[1], ARGV[2], ARGV[3]
local old = redis.pcall('GET', key)
if type(old) ~= 'string' or #old < 44 or old:byte(1) ~= 1 then return 0 end
if old:sub(3, 26) ~= ARGV[1] then
  return old:sub(15, 26) == record:sub(15, 26) and 1 or 0 -- this request, sent again
end
if ms == '' then redis.call('SET', key, record) else redis.call('SET', key, record, 'PX', ms) end
redis.call('EXISTS', key) -- a write ends the connection's tracking of the key, and only a read begins it again
local state = old:sub(2, 2)
return (state == 'S' or state == 'R') and 2 or 1
