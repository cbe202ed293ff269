-- Helpers that are put in front of each script that handles records. docs/redis.md gives the layout and the states.
--
-- KEYS[1]  an exact entry's string, or a partition's hash
-- ARGV[1]  the entry's field in that hash; empty for a string
-- ARGV[2]  the caller's clock, in ms
--
-- A partition's sets are not declared in KEYS, because only its hash lists them. They share its slot.

local key, field, now = KEYS[1], ARGV[1], tonumber(ARGV[2])

local FORMAT, HEADER, HEADER_SIZE = 1, '>Bc1c12c12ddH', 44
local FOREVER, NEVER = 2 ^ 53, -2 ^ 53
local GENERATION, SETS, PRUNE_SAMPLE, SMALL_HASH = '~gen', '~sets', 3, 4

local server_ms
local function server_now()
  if not server_ms then
    local t = redis.call('TIME')
    server_ms = t[1] * 1000 + math.floor(t[2] / 1000)
  end
  return server_ms
end

local function is_meta(name)
  return name == GENERATION or name == SETS
end

-- parse returns nil for anything that is not a record.
local function parse(raw)
  if type(raw) ~= 'string' or #raw < HEADER_SIZE then return nil end
  local format, state, generation, token, lease, keep, size = struct.unpack(HEADER, raw)
  local sane = math.abs(lease) <= FOREVER and math.abs(keep) <= FOREVER
  if format ~= FORMAT or not sane or #raw < HEADER_SIZE + size or not state:find('[VLSRXW]') then return nil end
  return {
    state = state, generation = generation, token = token, lease = lease, keep = keep,
    id = raw:sub(HEADER_SIZE + 1, HEADER_SIZE + size), data = raw:sub(HEADER_SIZE + size + 1),
  }
end

-- fetch returns the entry's record, and whether anything at all is stored there.
local function fetch()
  local raw
  if field == '' then raw = redis.pcall('GET', key) else raw = redis.pcall('HGET', key, field) end
  return parse(raw), raw ~= false
end

local function time_left(keep)
  if keep == FOREVER then return FOREVER end
  return keep - now
end

-- lifetime is for how many more ms a record is needed, for its value or for its token.
local function lifetime(record)
  if record.state == 'V' then return time_left(record.keep) end
  return math.max(time_left(record.keep), record.lease - server_now())
end

local function expire(name, ms)
  if ms >= FOREVER then
    redis.call('PERSIST', name)
  elseif ms > 0 then
    redis.call('PEXPIRE', name, ms)
  else
    redis.call('UNLINK', name)
  end
end

local function set_name(suffix)
  if key:find('{', 1, true) then return key .. ':~' .. suffix end
  return key .. ':{' .. key .. '}:~' .. suffix
end

-- listed_sets maps each set's suffix to its deadline. A set that is not listed does not count, so
-- losing the hash loses them all.
local function listed_sets()
  local sets, text = {}, redis.pcall('HGET', key, SETS)
  if type(text) == 'string' then
    for suffix, keep in text:gmatch('(%S+) (%-?%d+)\n') do
      sets[suffix] = math.min(tonumber(keep), FOREVER)
    end
  end
  return sets
end

local function list_sets(sets)
  local lines = {}
  for suffix, keep in pairs(sets) do lines[#lines + 1] = string.format('%s %.0f\n', suffix, keep) end
  redis.call('HDEL', key, SETS) -- a script that has written may go on writing when Redis is out of memory
  if #lines > 0 then redis.call('HSET', key, SETS, table.concat(lines)) end
end

-- on_this_node is false while the slot migrates and the set may be on the other node, where a change made
-- here would miss it. A cluster then refuses a command for two keys unless it has both.
local function on_this_node(name)
  return type(redis.pcall('EXISTS', key, name)) == 'number'
end

local function drop_sets()
  for suffix in pairs(listed_sets()) do redis.pcall('UNLINK', set_name(suffix)) end
end

local function drop_partition()
  drop_sets()
  redis.call('UNLINK', key)
end

-- leave_sets takes the entry out of the sets whose suffix starts with prefix. A set is unlisted if it may
-- be on another node, is of the wrong type, or is left empty.
local function leave_sets(prefix)
  local sets, unlisted = listed_sets(), false
  for suffix in pairs(sets) do
    if suffix:sub(1, #prefix) == prefix then
      local name = set_name(suffix)
      local removed = on_this_node(name) and redis.pcall('SREM', name, field)
      if type(removed) ~= 'number' or redis.pcall('EXISTS', name) ~= 1 then
        sets[suffix], unlisted = nil, true
      end
    end
  end
  if unlisted then list_sets(sets) end
end

-- fit_hash makes the hash last at least ms more. A small hash gets exactly what its content needs, so
-- that a lease does not prolong a short-lived partition, and an empty one is removed.
local function fit_hash(ms)
  if redis.call('HLEN', key) > SMALL_HASH then
    local left = redis.call('PTTL', key)
    if left >= 0 and left < ms then expire(key, ms) end
    return
  end
  local all, needed = redis.call('HGETALL', key), 0
  for i = 1, #all, 2 do
    local record = not is_meta(all[i]) and parse(all[i + 1])
    if record then needed = math.max(needed, lifetime(record)) end
  end
  for _, keep in pairs(listed_sets()) do needed = math.max(needed, time_left(keep)) end
  if needed > 0 then expire(key, needed) else drop_partition() end
end

local function remove()
  if field == '' then return redis.call('UNLINK', key) end
  redis.call('HDEL', key, field)
  fit_hash(0)
end

local function save(record)
  local ms = lifetime(record)
  if ms <= 0 then return remove() end
  local raw = struct.pack(HEADER, FORMAT, record.state, record.generation, record.token, record.lease,
    record.keep, #record.id) .. record.id .. record.data
  if field ~= '' then
    redis.call('HSET', key, field, raw)
    fit_hash(ms)
  elseif ms >= FOREVER then
    redis.call('SET', key, raw)
  else
    redis.call('SET', key, raw, 'PX', ms)
  end
end

-- retrack is called after writing a string: a write ends the connection's tracking of the key, and only
-- a read begins it again.
local function retrack()
  if field == '' then redis.call('EXISTS', key) end
end

-- resolve_lease_end gives an end to a lease taken by plain SET, which cannot read Redis's clock: it ends with its key.
local function resolve_lease_end(record)
  if record and record.lease == FOREVER then
    record.lease = server_now() + math.max(redis.call('PTTL', key), 0)
  end
end
