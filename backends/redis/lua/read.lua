-- Reads an entry, and takes or joins its lease as the mode asks. Runs after hit.lua and record.lua.
--
-- KEYS[1]   an exact entry's string, or a partition's hash
-- ARGV[1]   the entry's field in that hash; empty for a string
-- ARGV[2]   the caller's clock, in ms
-- ARGV[3]   mode: peek, load, refresh, seize or replace
-- ARGV[4]   the family's generation
-- ARGV[5]   the token for a new lease
-- ARGV[6]   the length of a lease, in ms
-- ARGV[7]   the prefix of this fingerprint's sets; empty under a plan without sets
-- ARGV[8]   '1' if the generation was just read, so that data of any other may be discarded
-- ARGV[9]   for refresh, the token that was seen
-- ARGV[10]  the entry's ID, if it cannot be derived from the stored names
-- ARGV[11]  the size of the largest record to read; empty for any
-- ARGV[12]  for how many ms a lease's token is kept at least; may be empty
-- Empty arguments at the end may be left out.
--
-- Reply: {lease, token, keep-until, bytes, label, corrupt, offset}, where lease is one of none, granted, held and
-- exclusive, and the data is the bytes from that offset on; or {'outdated'} if the data is of another generation and
-- ARGV[8] is not set; or {'large'}.

local mode, generation, current = ARGV[3], ARGV[4], ARGV[8] == '1'
local token, seen, lease_ms, prefix, id = ARGV[5], ARGV[9] or '', tonumber(ARGV[6]), ARGV[7] or '', ARGV[10] or ''
local limit, hold_ms = tonumber(ARGV[11]), tonumber(ARGV[12])

local record, stored, corrupt, large
if field == '' then
  record, corrupt, large = fetch(limit)
  stored, corrupt = record and record.generation, corrupt and not record
else
  stored = known_generation or try('HGET', key, GENERATION)
  corrupt = not stored and redis.call('EXISTS', key) == 1
end

local ours = stored == generation
if stored and not ours and not current then return { 'outdated' } end
if not ours then
  record = nil
elseif field ~= '' then
  record, corrupt, large = fetch(limit, known_field)
  if record and record.generation ~= generation then record = nil end
  corrupt = corrupt and not record
end
if large then return { 'large' } end

local function in_set(name)
  local member = redis.pcall('SISMEMBER', name, field)
  if type(member) ~= 'number' and on_this_node(name) then try('SISMEMBER', name, field) end -- reports a refusal
  return member == 1
end

-- The value is the label, or else the record's data if found is set.
local found, keep, label = false, NEVER, ''
if ours and prefix ~= '' and not in_no_set then
  for suffix, deadline in pairs(listed_sets()) do
    if deadline > now and suffix:sub(1, #prefix) == prefix and in_set(set_name(suffix)) then
      found, keep, label = true, deadline, suffix:sub(#prefix + 1)
      break
    end
  end
end
if record and record.keep <= now then record.keep, record.data = NEVER, '' end
if record and not found and has_data(record) then
  local at = HEADER_SIZE + #record.id + 1
  if record.raw:sub(at, at + #LABEL - 1) ~= LABEL then
    found, keep = true, record.keep
  elseif prefix ~= '' and record.raw:sub(at + #LABEL, at + #LABEL + #prefix - 1) == prefix then
    found, keep, label = true, record.keep, record.raw:sub(at + #LABEL + #prefix)
  end
end

local function reply(lease)
  local bytes, offset = '', 0
  if found and label == '' then bytes, offset = data_within(record) end
  return { lease, record and record.token or '', keep, bytes, label, corrupt and 1 or 0, offset }
end

if record and record.token == token then return reply('granted') end -- a resend: this request already took the lease
if mode == 'peek' then
  if not stored then untrack_absent() end
  return reply('none')
end
if found and (mode == 'load' or mode == 'refresh' and seen ~= (record and record.token or '')) then
  return reply('none')
end

resolve_lease_end(record)
local exclusive = mode == 'seize' or mode == 'replace'
local leased = record and record.state ~= 'V' and record.state ~= 'R' and record.lease > server_now()
if leased and record.state ~= 'W' and not exclusive then
  if record.state == 'X' then return reply('exclusive') end
  if record.state == 'L' then
    record.state = 'S'
    hold(record, hold_ms)
    save(record)
    retrack()
  end
  return reply('held')
end

-- While a match is removed in steps, a new entry could be built from one that has yet to go, in a field that the search
-- has passed. So it gets no lease. The token is stored nowhere, so that no two such reads seem to share one.
if field ~= '' and ours and not record and not exclusive then
  local search_ends = tonumber((redis.call('HGET', key, SEARCH) or ''):match('^1 (%d+)') or 0)
  if search_ends > 0 and search_ends > server_now() then
    record = { token = token }
    return reply('exclusive')
  end
end

if field ~= '' and not ours then
  if stored or corrupt then
    check_memory()
    drop_partition()
  end
  redis.call('HSET', key, GENERATION, generation)
end

-- Redis 7.0 cannot expire a field. So each new field checks another, and if that is dead, six more. That keeps the dead
-- ones to about a third. The first sample is of three names, since two may be the new field and the generation.
local PRUNE_FIRST, PRUNE_MORE = 3, 6

-- prune removes the dead entries of a sample. Of the first it checks only one, and reports whether that was dead.
local function prune(count)
  for _, name in ipairs(redis.call('HRANDFIELD', key, count)) do
    if name:sub(-#NOTE) == NOTE then name = name:sub(1, -#NOTE - 1) end
    if name ~= field and not is_meta(name) then
      local dead = field_lifetime(name) <= 0
      if dead then delete_field(name) end
      if count == PRUNE_FIRST then return dead end
    end
  end
end

local prunes = field ~= '' and ours and not record
record = record or { state = 'V', generation = generation, keep = NEVER, id = id, data = '' }
if mode == 'replace' then
  if field ~= '' then
    check_memory()
    leave_sets('')
  end
  record.keep, record.data, found, keep, label = NEVER, '', false, NEVER, ''
end
if exclusive then
  record.state, record.token = 'X', token
elseif record.state == 'V' or record.state == 'X' then
  record.state, record.token = 'L', token
elseif not (leased and record.state == 'W') then
  record.state = 'S' -- an earlier holder may still be loading, and keeps its right to fill
end
record.lease = server_now() + lease_ms
hold(record, hold_ms)
save(record)
retrack()
if prunes and prune(PRUNE_FIRST) then prune(PRUNE_MORE) end
return reply('granted')
