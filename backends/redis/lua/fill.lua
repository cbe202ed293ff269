-- Stores an exact entry's value if its token is still valid. This is the commonest case of update.lua, without the
-- cost of running record.lua. update.lua shows how the token check refuses a late fill.
--
-- KEYS[1]  an exact entry's string
-- ARGV[1]  the generation and token that the caller's read returned
-- ARGV[2]  the new record
-- ARGV[3]  its TTL in ms; empty for none
--
-- Reply: 0 if refused, 1 if applied, 2 if applied and another reader had found the lease.

local key, record, ms = KEYS[1], ARGV[2], ARGV[3]
local old = redis.pcall('GETRANGE', key, 0, 43) -- only the header
if type(old) ~= 'string' then return old.err:find('WRONGTYPE', 1, true) and 0 or old end
if old == '' and redis.call('EXISTS', key) == 0 then -- as untrack_absent in record.lua
  redis.pcall('UNLINK', key)
  redis.pcall('SET', key, '', 'PX', 1000)
  redis.pcall('UNLINK', key)
end
if #old < 44 or old:byte(1) ~= 1 then return 0 end
if old:sub(3, 26) ~= ARGV[1] then -- the token check: bytes 3 to 14 are the generation, 15 to 26 the token
  return old:sub(15, 26) == record:sub(15, 26) and 1 or 0 -- 1 if this is a resend of a fill that was applied
end
if ms == '' then redis.call('SET', key, record) else redis.call('SET', key, record, 'PX', ms) end
redis.call('EXISTS', key) -- a write ends the connection's tracking of the key, and only a read begins it again
local state = old:sub(2, 2)
return (state == 'S' or state == 'R') and 2 or 1
