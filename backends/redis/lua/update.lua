-- Changes an entry if its token is still valid. Runs after record.lua.
--
-- KEYS[1]  an exact entry's string, or a partition's hash
-- ARGV[1]  the entry's field in that hash; empty for a string
-- ARGV[2]  the caller's clock, in ms
-- ARGV[3]  op: fill, publish, renew, release, waive or extend; publish is a fill that also takes the entry out of
--          the sets of other fingerprints. Or track, which changes nothing and has the connection track a string
-- ARGV[4]  the generation and token that the caller's read returned
-- ARGV[5]  for a fill, the entry's new token
-- ARGV[6]  for fill and extend, keep-until in ms; for renew and waive, the length of a lease
-- ARGV[7]  the prefix of this fingerprint's sets; empty under a plan without sets
-- ARGV[8]  for fill, the label; empty for data
-- ARGV[9]  for fill, the data
-- ARGV[10] the size of the largest record to read; empty for any
-- ARGV[11] for renew, for how many ms the token is kept at least; may be empty
--
-- Reply: 0 if refused, 1 if applied, 2 if applied and another reader had found the lease, 3 if the record is too large.

local op, expected, token, ms = ARGV[3], ARGV[4], ARGV[5], tonumber(ARGV[6])
local prefix, label, data = ARGV[7], ARGV[8], ARGV[9]
local limit, hold_ms = tonumber(ARGV[10]), tonumber(ARGV[11])

if op == 'track' then
  untrack_absent()
  return 1
end

-- join_set gives a set the deadline of its earliest member, so that no member is kept past its own deadline.
local function join_set(suffix)
  local sets, name = listed_sets(), set_name(suffix)
  if ms <= now then return remove() end
  if not sets[suffix] or sets[suffix] <= now or not try('SCARD', name) then
    redis.call('UNLINK', name)
    sets[suffix] = ms
  end
  sets[suffix] = math.min(sets[suffix], ms)
  for each, keep in pairs(sets) do
    if keep <= now then
      redis.pcall('UNLINK', set_name(each))
      sets[each] = nil
    end
  end
  list_sets(sets)
  delete_field(field)
  redis.call('SADD', name, field)
  expire(name, time_left(sets[suffix]))
  fit_hash(time_left(sets[suffix]))
end

local publish = op == 'publish'
if publish then op = 'fill' end

-- The token check, which refuses a late fill:
--  1. A misses. Its read stores a lease with the random token T, and A loads the old row.
--  2. B changes the row and invalidates the entry. That removes the record, and T with it.
--  3. C may miss, and store a lease with a new token U.
--  4. A fills under T. It finds no record, or one with U, and is refused.
-- If B invalidates the whole family, the record stays and this check passes. But the value is then stored under the
-- old generation, which every read takes for a miss, and Backend.Update reports the fill as refused.
local record, _, large = fetch(limit)
if large then return 3 end
if not record then
  untrack_absent()
  return 0
end
if op == 'fill' and record.token == token then return 1 end -- a resend of a fill that was applied
if record.generation .. record.token ~= expected then return 0 end
local shared = record.state == 'S' or record.state == 'R'

if op == 'fill' then
  if field ~= '' and (publish or prefix ~= '') then
    check_memory()
    leave_sets(publish and '' or prefix)
  end
  if label ~= '' and on_this_node(set_name(prefix .. label)) then
    join_set(prefix .. label)
    return shared and 2 or 1
  elseif label ~= '' then
    data = LABEL .. prefix .. label -- the set is out of reach, so the record holds the label
  end
  record.state, record.token, record.lease, record.keep, record.data = 'V', token, 0, ms, data
elseif op == 'extend' then
  if record.keep <= now or not has_data(record) then return 0 end
  if record.keep >= ms then return shared and 2 or 1 end
  resolve_lease_end(record)
  record.keep = ms
elseif record.state == 'V' then
  return 0
elseif op == 'renew' then
  record.state, record.lease = shared and 'S' or record.state, server_now() + ms
  hold(record, hold_ms)
elseif record.state == 'W' then
  return 1
elseif shared and op == 'waive' then
  record.state, record.lease = 'W', server_now() + ms
elseif shared then
  resolve_lease_end(record)
  record.state = 'R'
else
  record.state, record.lease = 'V', 0
  if not has_data(record) then record.keep = NEVER end -- undoes hold
end

save(record)
if lifetime(record) > 0 then retrack() end
return shared and 2 or 1
