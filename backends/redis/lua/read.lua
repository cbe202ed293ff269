-- Reads an entry, and takes or joins its lease as the mode asks. Runs after record.lua.
--
-- KEYS[1]   an exact entry's string, or a partition's hash
-- ARGV[1]   the entry's field in that hash; empty for a string
-- ARGV[2]   the caller's clock, in ms
-- ARGV[3]   mode: peek, load, refresh, seize or replace
-- ARGV[4]   the family's generation
-- ARGV[5]   '1' if that was just read, so that data of any other may be discarded
-- ARGV[6]   the token for a new lease
-- ARGV[7]   for refresh, the token that was seen
-- ARGV[8]   the length of a lease, in ms
-- ARGV[9]   the prefix of this fingerprint's sets; empty under a plan without sets
-- ARGV[10]  the entry's ID, if it cannot be derived from the stored names
--
-- Reply: {lease, token, keep-until, data, label, corrupt}, where lease is one of none, granted, held and
-- exclusive; or {'outdated'} if the data is of another generation and ARGV[5] is not set.

local mode, generation, current = ARGV[3], ARGV[4], ARGV[5] == '1'
local token, seen, lease_ms, prefix, id = ARGV[6], ARGV[7], tonumber(ARGV[8]), ARGV[9], ARGV[10]

local record, stored, corrupt
if field == '' then
  record, corrupt = fetch()
  stored, corrupt = record and record.generation, corrupt and not record
else
  stored = redis.pcall('HGET', key, GENERATION)
  if type(stored) ~= 'string' then
    stored, corrupt = nil, redis.call('EXISTS', key) == 1
  end
end

local ours = stored == generation
if stored and not ours and not current then return { 'outdated' } end
if not ours then
  record = nil
elseif field ~= '' then
  record, corrupt = fetch()
  if record and record.generation ~= generation then record = nil end
  corrupt = corrupt and not record
end

local keep, data, label = NEVER, '', ''
if ours and prefix ~= '' then
  for suffix, deadline in pairs(listed_sets()) do
    if deadline > now and suffix:sub(1, #prefix) == prefix and redis.pcall('SISMEMBER', set_name(suffix), field) == 1 then
      keep, label = deadline, suffix:sub(#prefix + 1)
      break
    end
  end
end
if record and record.keep <= now then record.keep, record.data = NEVER, '' end
if record and label == '' then keep, data = record.keep, record.data end

local function reply(lease)
  return { lease, record and record.token or '', keep, data, label, corrupt and 1 or 0 }
end

local found = data ~= '' or label ~= ''
if record and record.token == token then return reply('granted') end -- a resend: this request already took the lease
if mode == 'peek' then return reply('none') end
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
    save(record)
    retrack()
  end
  return reply('held')
end

if field ~= '' and not ours then
  drop_partition()
  redis.call('HSET', key, GENERATION, generation)
elseif field ~= '' and not record then
  -- Redis 7.0 cannot expire a field. So each new field checks a few others, and removes the dead ones.
  local sample = redis.call('HRANDFIELD', key, PRUNE_SAMPLE, 'WITHVALUES')
  for i = 1, #sample, 2 do
    if not is_meta(sample[i]) then
      local other = parse(sample[i + 1])
      if not other or lifetime(other) <= 0 then redis.call('HDEL', key, sample[i]) end
    end
  end
end

record = record or { state = 'V', generation = generation, keep = NEVER, id = id, data = '' }
if mode == 'replace' then
  if field ~= '' then leave_sets('') end
  record.keep, record.data, keep, data, label = NEVER, '', NEVER, '', ''
end
if exclusive then
  record.state, record.token = 'X', token
elseif record.state == 'V' or record.state == 'X' then
  record.state, record.token = 'L', token
elseif not (leased and record.state == 'W') then
  record.state = 'S' -- an earlier holder may still be loading, and keeps its right to fill
end
record.lease = server_now() + lease_ms
save(record)
retrack()
return reply('granted')
