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
--            scan     the most entries, as for match; about how many fields, and how many bytes of records, to read;
--                     the cursor; the ID of the server that gave it, or nothing at first; fields to remove
--            members  the most bytes of records to read; fields
--            remove   fields
--
-- Reply: for scan, {status, cursor, server's ID, field, …}; for members, those of the first fields, at least one;
-- otherwise 1, or 0 if a match needs a search in steps. match.go explains those steps and the status.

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

-- read_member returns the member that a field's record names, and the record's size. Unlike parse, it copies no data.
local function read_member(name)
  local raw = redis.pcall('HGET', key, name)
  if type(raw) ~= 'string' then return name, 0 end
  if #raw < HEADER_SIZE then return name, #raw end
  local size = struct.unpack('>H', raw, HEADER_SIZE - 1)
  return raw:sub(HEADER_SIZE + 1, HEADER_SIZE + size):match('|(.*)') or name, #raw
end

-- group_matches does what matchSet does in match.go.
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
  local doomed = {}
  for _, name in ipairs(redis.call('HKEYS', key)) do
    if not is_meta(name) then
      local member, size = name, 0
      if bytes then
        if bytes <= 0 then return 0 end
        member, size = read_member(name)
        bytes = bytes - size
      end
      if covers(groups, member) then doomed[#doomed + 1] = name end
    end
  end
  remove_fields(doomed, 1)
  remove_if_empty()
  return 1
end

-- server_info returns nothing unless a scan is allowed. Asking first keeps a denial out of the ACL's log.
local function server_info()
  local check = redis.acl_check_cmd
  local asked, allowed = pcall(function() return not check or check('HSCAN', key, '0') and check('INFO', 'server') end)
  local info = asked and allowed and redis.pcall('INFO', 'server')
  return type(info) == 'string' and info or ''
end

local function can_scan_without_values(info)
  local major, minor = info:match('redis_version:(%d+)%.(%d+)')
  return major and major * 100 + minor >= 704 or tonumber(info:match('valkey_version:(%d+)') or 0) >= 8
end

local function scan(entries)
  local most, bytes, cursor, info = tonumber(ARGV[6]), tonumber(ARGV[7]), ARGV[8], server_info()
  local server = info:match('run_id:(%x+)')
  if not server then return { 'list', '', '' } end
  -- Each server hashes with a seed of its own, so on another one the cursor would skip fields.
  if ARGV[9] ~= '' and ARGV[9] ~= server then
    drop_partition()
    return { 'gone', '', '' }
  end
  remove_fields(ARGV, 10)
  local reply, bare, count, asked = { 'more', '', server }, can_scan_without_values(info), 1, 0
  repeat
    local page
    if bare then
      count = most
      page = redis.pcall('HSCAN', key, cursor, 'COUNT', count, 'NOVALUES')
    else
      page = redis.pcall('HSCAN', key, cursor, 'COUNT', count)
    end
    if page.err then return { 'list', '', '' } end
    local found = page[2]
    for i = 1, #found, bare and 1 or 2 do
      if not is_meta(found[i]) then reply[#reply + 1] = found[i] end
      bytes = bytes - #found[bare and i or i + 1]
    end
    -- The count starts small, because any record may be megabytes long.
    cursor, asked, count = page[1], asked + count, math.min(2 * count, 64)
  until cursor == '0' or asked >= most or #reply >= most or bytes <= 0
  -- HKEYS does not read the records. It is the cheaper way if they are large, and brief enough if they are few.
  if not bare and bytes <= 0 and #reply < most / 8 and entries <= 50 * most then return { 'list', '', '' } end
  reply[1], reply[2] = cursor == '0' and 'done' or 'more', cursor
  return reply
end

local function members()
  local reply, bytes = {}, tonumber(ARGV[5])
  for i = 6, #ARGV do
    local member, size = read_member(ARGV[i])
    reply[#reply + 1], bytes = member, bytes - size
    if bytes <= 0 then break end
  end
  return reply
end

local function run()
  if op == 'members' then return members() end
  local size = op ~= 'partition' and redis.pcall('HLEN', key)
  if type(size) == 'number' then
    if op == 'member' then
      redis.call('HDEL', key, field)
      leave_sets('')
      remove_if_empty()
      return 1
    end
    remove_sets()
    if op == 'remove' then
      remove_fields(ARGV, 5)
      remove_if_empty()
      return 1
    end
    local entries = redis.call('HLEN', key) - 1 -- one field is the generation
    if entries <= tonumber(ARGV[5]) then return op == 'match' and match(entries) or scan(entries) end
  end
  drop_partition()
  return op == 'scan' and { 'gone', '', '' } or 1
end

if ARGV[4] ~= '1' then return run() end

-- A write ends the tracking that the reads above began, which for an absent key would otherwise last for ever. It also
-- makes WAIT cover all that the master has done before, such as a removal whose confirmation failed.
local sets = op == 'member' and listed_sets() or {}
local reply = run()
redis.pcall('HDEL', key, '~') -- a script that has written may go on writing when Redis is out of memory
redis.pcall('HSET', key, '~', '')
redis.pcall('HDEL', key, '~')
for suffix in pairs(sets) do
  local made = redis.pcall('SET', set_name(suffix), '', 'NX')
  if made and made.ok then redis.call('DEL', set_name(suffix)) end
end
return reply
