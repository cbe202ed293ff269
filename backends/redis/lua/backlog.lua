-- Changes the list of the families that need sweeping.
--
-- KEYS[1]  the list, a hash from each family to the generation that began when it was last added. If that addition
--          could wait, the time from which the sweep is due follows, in ms by Redis's clock
-- ARGV[1]  add, done, or time, which changes nothing
-- ARGV[2]  the family
-- ARGV[3]  for add, the generation; for done, what the list held when the sweep began
-- ARGV[4]  for how many ms a sweep may wait; for add, empty if this one may not
--
-- Reply: Redis's time, in ms.

local GENERATION_SIZE = 12
local key, op, family, value, wait = KEYS[1], ARGV[1], ARGV[2], ARGV[3], tonumber(ARGV[4])

local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
if op == 'time' then return now end

local function list(generation, due)
  -- Deleting first also lets HSET through when Redis is out of memory: a script that has written may go on writing.
  if type(redis.pcall('HDEL', key, family)) ~= 'number' then redis.call('UNLINK', key) end
  redis.call('HSET', key, family, due and generation .. string.format('%.0f', due) or generation)
end

local old = redis.pcall('HGET', key, family)
if type(old) ~= 'string' then old = nil end
local due = old and tonumber(old:sub(GENERATION_SIZE + 1))

if op == 'add' and not wait then
  list(value)
elseif op == 'add' then
  list(value, old and (due or 0) or now + wait) -- a sweep that is already listed is not put off
elseif old == value then
  redis.call('HDEL', key, family)
elseif due then
  list(old:sub(1, GENERATION_SIZE), now + wait) -- it was added again during the sweep, and that can wait
end
return now
