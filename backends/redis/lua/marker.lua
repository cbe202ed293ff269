-- Reads or changes a family's restore marker, a hash. The invalidation log is its fields 1, 2, …, so that marker and
-- log can only be lost together. It has no TTL, because its note is the only record that an unfinished restore has
-- inserted values, which the journal may have invalidated since.
--
-- KEYS[1]  the marker
-- ARGV[1]  op, and then:
--            claim    an owner or nothing, a round for a new marker, the length of a lease in ms
--            advance  the expected round and owner; the new round, owner, '1' if warm, note; the
--                     length of a lease
--            log      the log's limit, the line for the whole family, and the lines to add
--
-- Reply: for claim, {round, warm, owner, note}; otherwise 1, or 0 if nothing was changed.

local key, op = KEYS[1], ARGV[1]

local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

local round, warm, owner, lease, note, size = unpack(redis.pcall('HMGET', key, 'round', 'warm', 'owner', 'lease', 'note', 'size'))
warm, owner, note, size = warm == '1' and '1' or '', owner or '', note or '', tonumber(size) or 0

local function save(lease_ms)
  if warm == '1' then
    redis.call('UNLINK', key)
    return redis.call('HSET', key, 'round', round, 'warm', warm, 'note', note)
  end
  redis.call('HSET', key, 'round', round, 'owner', owner, 'lease', string.format('%.0f', now + lease_ms), 'note', note)
end

if op == 'claim' then
  if (tonumber(lease) or 0) <= now then owner = '' end
  if ARGV[2] ~= '' and not round then
    redis.call('UNLINK', key)
    round, warm, owner, note = ARGV[3], '', '', ''
  end
  if ARGV[2] ~= '' and warm == '' and (owner == '' or owner == ARGV[2]) then
    owner = ARGV[2]
    save(tonumber(ARGV[4]))
  end
  return round and { round, warm, owner, note } or { '', '', '', '' }
end

if not round or warm == '1' then return 0 end

if op == 'advance' then
  if round ~= ARGV[2] or owner ~= ARGV[3] then return 0 end
  round, owner, warm, note = ARGV[4], ARGV[5], ARGV[6], ARGV[7]
  save(tonumber(ARGV[8]))
  return 1
end

local limit = tonumber(ARGV[2])
redis.call('HDEL', key, 'size') -- a script that has written may go on writing when Redis is out of memory
for i = 4, #ARGV do
  if size > limit then break end
  size = size + 1
  redis.call('HSET', key, size, size > limit and ARGV[3] or ARGV[i])
end
redis.call('HSET', key, 'size', size)
return 1
