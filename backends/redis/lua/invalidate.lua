-- Removes entries of a partition, values and leases alike. Runs after record.lua.
--
-- KEYS[1]  the partition's hash
-- ARGV[1]  for member, the entry's field; ARGV[2] is unused
-- ARGV[3]  op
-- ARGV[4]  '1' if the connection tracks keys or waits for replicas, so that the script must end with a write
-- ARGV[5]… by op:
--            member, partition
--                     nothing
--            match    the most entries of a partition that is not removed whole; the most fields to look at; the most
--                     bytes of records to read, or nothing if fields are members; the matches, as position:text:…
--            begin    the most entries, as for match; for how many ms new fields get no lease
--            remove   the ID of the server that is being scanned, if one is; the same ms, or 0 at the last step; fields
--
-- Reply: for begin, {entries, the server's ID if it may be scanned, '1' if it can leave out the values}. Otherwise 1,
-- or 0 if a match needs a search in steps, which match.go explains. Any op gives 2 if it has removed the whole partition.

local op = ARGV[3]

local function remove_fields(names, first)
  for i = first, #names, 512 do redis.call('HDEL', key, unpack(names, i, math.min(i + 511, #names))) end
end

-- The hash's expiry stays as it is: the caller's clock is not known here.
local function remove_if_empty()
  if redis.call('HLEN', key) == 1 then redis.call('HDEL', key, GENERATION) end
end

-- Sets are not searched: only a process whose key type has no matchable part can have written them.
local function remove_sets()
  drop_sets()
  redis.call('HDEL', key, SETS)
end

-- allowed asks before a command is tried, which keeps a denial out of the ACL's log. Redis 6.2 cannot be asked.
local function allowed(...)
  local asked, answer = pcall(function(...) return not redis.acl_check_cmd or redis.acl_check_cmd(...) end, ...)
  return asked and answer
end

-- member_in returns the member that a field's record names. Unlike parse, it copies no data.
local function member_in(raw)
  if #raw < HEADER_SIZE then return nil end
  local size = struct.unpack('>H', raw, HEADER_SIZE - 1)
  return raw:sub(HEADER_SIZE + 1, HEADER_SIZE + size):match('|(.*)')
end

-- group_matches groups the matches by the positions of their conditions, so that a field costs one look-up for each group.
local function group_matches(first)
  local groups, by_positions = {}, {}
  for i = first, #ARGV do
    local positions, texts = {}, ''
    for position, text in ARGV[i]:gmatch('(%d+):([^:]*)') do
      positions[#positions + 1], texts = tonumber(position), texts .. text .. ':'
    end
    local id = table.concat(positions, ':')
    if not by_positions[id] then
      by_positions[id] = { positions = positions, texts = {} }
      groups[#groups + 1] = by_positions[id]
    end
    by_positions[id].texts[texts] = true
  end
  return groups
end

local function covers(groups, member)
  member = member .. ':'
  for i = 1, #groups do
    local positions, texts = groups[i].positions, ''
    for j = 1, #positions do
      local from, to = 1, member:find(':', 1, true)
      for _ = 1, positions[j] do
        if not to then break end
        from, to = to + 1, member:find(':', to + 1, true)
      end
      texts = texts .. (to and member:sub(from, to) or ':')
    end
    if groups[i].texts[texts] then return true end
  end
  return false
end

local function match(entries)
  local groups, bytes = group_matches(8), tonumber(ARGV[7])
  if entries * #groups > tonumber(ARGV[6]) then return 0 end
  local doomed, measure = {}, bytes and allowed('HSTRLEN', key, '')
  for _, name in ipairs(redis.call('HKEYS', key)) do
    if not is_meta(name) then
      local member = name
      if bytes then
        local size = measure and redis.pcall('HSTRLEN', key, name)
        measure = type(size) == 'number'
        if bytes < (measure and size or 1) then return 0 end
        local raw = redis.call('HGET', key, name)
        member, bytes = member_in(raw) or name, bytes - #raw
      end
      if covers(groups, member) then doomed[#doomed + 1] = name end
    end
  end
  remove_fields(doomed, 1)
  remove_if_empty()
  return 1
end

local function server_info()
  local info = allowed('INFO', 'server') and redis.pcall('INFO', 'server')
  return type(info) == 'string' and info or ''
end

-- mark_search keeps read.lua from adding fields, for ms from now.
local function mark_search(ms)
  redis.call('HDEL', key, SEARCH) -- a script that has written may go on writing when Redis is out of memory
  if ms > 0 and redis.call('EXISTS', key) == 1 then
    redis.call('HSET', key, SEARCH, string.format('1 %.0f', server_now() + ms))
  end
end

local function begin(entries)
  mark_search(tonumber(ARGV[6]))
  local info = allowed('HSCAN', key, '0') and server_info() or ''
  local major, minor = info:match('redis_version:(%d+)%.(%d+)')
  local no_values = major and major * 100 + minor >= 704 or tonumber(info:match('valkey_version:(%d+)') or 0) >= 8
  return { tostring(entries), info:match('run_id:(%x+)') or '', no_values and '1' or '' }
end

-- run returns nothing if the whole partition must go.
local function run()
  if op == 'partition' or type(redis.pcall('HLEN', key)) ~= 'number' then return nil end
  if op == 'member' then
    delete_field(field)
    leave_sets('')
    remove_if_empty()
    return 1
  end
  remove_sets()
  if op == 'remove' then
    -- Each server hashes with a seed of its own, so on another one the scan's cursor has skipped fields.
    if ARGV[5] ~= '' and ARGV[5] ~= server_info():match('run_id:(%x+)') then return nil end
    remove_fields(ARGV, 7)
    mark_search(tonumber(ARGV[6]))
    remove_if_empty()
    return 1
  end
  local entries = redis.call('HLEN', key) - 1 -- one field is the generation
  if redis.call('HGET', key, SEARCH) then entries = entries - 1 end
  if entries > tonumber(ARGV[5]) then return nil end
  if op == 'begin' then return begin(entries) end
  return match(entries)
end

local must_write = ARGV[4] == '1'
local sets = must_write and op == 'member' and listed_sets()
local reply = run()
if not reply then drop_partition() end

-- A write ends the tracking that the reads above began, which for an absent key would otherwise last for ever. It also
-- makes WAIT cover all that the master has done before, such as a removal whose confirmation failed.
if must_write then
  redis.pcall('HDEL', key, '~') -- a script that has written may go on writing when Redis is out of memory
  redis.pcall('HSET', key, '~', '')
  redis.pcall('HDEL', key, '~')
  for suffix in pairs(sets or {}) do
    local made = redis.pcall('SET', set_name(suffix), '', 'NX')
    if made and made.ok then redis.call('DEL', set_name(suffix)) end
  end
end
return reply or 2
