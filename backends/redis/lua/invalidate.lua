-- Removes entries of a partition, values and leases alike. Runs after record.lua.
--
-- KEYS[1]  the partition's hash
-- ARGV[1]  for member, the entry's field; ARGV[2] is unused
-- ARGV[3]  what to remove: member, partition or match
-- ARGV[4]  for match, '1' if fields are not canonical members, so that records must be read
-- ARGV[5]  for match, the largest hash to search; a larger one is removed whole
-- ARGV[6]… for match, pairs of a position and the text that a member must have there
--
-- Reply: 1.

local what, renamed, largest = ARGV[3], ARGV[4] == '1', tonumber(ARGV[5])

local function matches(member)
  for i = 6, #ARGV, 2 do
    local text, from = ARGV[i + 1], 1
    for _ = 1, tonumber(ARGV[i]) do
      from = member:find(':', from, true)
      if not from then return false end
      from = from + 1
    end
    local after = member:byte(from + #text)
    if member:sub(from, from + #text - 1) ~= text or (after and after ~= 58) then return false end -- 58 is ':'
  end
  return true
end

local size = redis.pcall('HLEN', key)
if what == 'partition' or type(size) ~= 'number' or (what == 'match' and size > largest) then
  drop_partition()
  return 1
end

if what == 'member' then
  delete_field(field)
  leave_sets('')
else
  -- HKEYS, because a scan's cursor would not survive the key moving to another server.
  for _, name in ipairs(redis.call('HKEYS', key)) do
    if not is_meta(name) then
      local record = renamed and parse(redis.call('HGET', key, name))
      if matches(record and record.id:match('|(.*)') or name) then redis.call('HDEL', key, name) end
    end
  end
  -- Sets are not searched: only a process whose key type has no matchable part can have written them.
  drop_sets()
  redis.call('HDEL', key, SETS)
end
-- The hash's expiry stays as it is: the caller's clock is not known here.
if redis.call('HLEN', key) == 1 then redis.call('HDEL', key, GENERATION) end
return 1
