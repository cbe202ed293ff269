-- Helpers that are put in front of each script that handles records. docs/redis-layout.md gives the layout and the states.
--
-- KEYS[1]  an exact entry's string, or a partition's hash
-- ARGV[1]  the entry's field in that hash; empty for a string
-- ARGV[2]  the caller's clock, in ms
--
-- A partition's sets are not declared in KEYS, because only its hash lists them. They share its slot.
--
-- Redis refuses a command for lack of memory only until the script's first write, and a deletion is a write. So a
-- script that must be refused stores before it deletes, or calls check_memory.

local key, field, now = KEYS[1], ARGV[1], tonumber(ARGV[2])

local FORMAT, HEADER, HEADER_SIZE = 1, '>Bc1c12c12ddH', 44
local FOREVER, NEVER = 2 ^ 53, -2 ^ 53
local GENERATION, SETS, SEARCH, SMALL_HASH = '~gen', '~sets', '~search', 4
-- A field whose record is longer than LARGE has a note, whose name ends in NOTE. See write_note.
local LARGE, NOTE = 8192, ':%7e'
-- A string's first HEAD_SIZE bytes hold the header, the longest ID, and the start of the data.
local HEAD_SIZE = 66000
-- LABEL begins the data of a record that stands in for a set. No envelope begins with a zero byte.
local LABEL = '\0label '

local server_ms
local function server_now()
  if not server_ms then
    local t = redis.call('TIME')
    server_ms = t[1] * 1000 + math.floor(t[2] / 1000)
  end
  return server_ms
end

local function is_meta(name)
  return name == GENERATION or name == SETS or name == SEARCH
end

-- try is redis.call, but returns nil for a key of the wrong type.
local function try(...)
  local reply = redis.pcall(...)
  if type(reply) ~= 'table' or not reply.err then return reply end
  if not reply.err:find('WRONGTYPE', 1, true) then error(reply.err, 0) end
end

-- check_memory ends the script if Redis is out of memory. The key must exist, so that nothing changes.
local function check_memory()
  redis.call('SET', key, '', 'NX')
end

-- parse returns nil for anything that is not a record. It leaves the data in raw, since Lua copies every substring.
local function parse(raw)
  if type(raw) ~= 'string' or #raw < HEADER_SIZE then return nil end
  local format, state, generation, token, lease, keep, size = struct.unpack(HEADER, raw)
  local sane = math.abs(lease) <= FOREVER and math.abs(keep) <= FOREVER
  if format ~= FORMAT or not sane or #raw < HEADER_SIZE + size or not state:find('[VLSRXW]') then return nil end
  return {
    state = state, generation = generation, token = token, lease = lease, keep = keep,
    id = raw:sub(HEADER_SIZE + 1, HEADER_SIZE + size), raw = raw,
  }
end

-- A record's data is its field data if that has been set, and otherwise what is stored.
local function has_data(record)
  if record.data then return record.data ~= '' end
  return #record.raw > HEADER_SIZE + #record.id
end

-- data_within returns a string that ends with the record's data, and how many bytes come before that.
local function data_within(record)
  if record.data then return record.data, 0 end
  local before = HEADER_SIZE + #record.id
  if field == '' and #record.raw == HEAD_SIZE then return redis.call('GETRANGE', key, before, -1), 0 end
  return record.raw, before
end

-- write_note copies a large record's header to a field beside it, with the record's size for a token, because Redis can
-- read a field only whole. A note is a record without data, and its name is the entry's with one more part. So a process
-- that knows no notes prunes and matches it along with its entry. A note that is wrong can only cause a miss.
local function write_note(name, record, size)
  redis.pcall('HSET', key, name .. NOTE, struct.pack(HEADER, FORMAT, record.state, record.generation,
    string.format('%12.0f', size), record.lease, record.keep, #record.id) .. record.id)
end

-- note_if_large gives a note to a record that was stored without one. That may fail, as when Redis is out of memory.
local function note_if_large(name, raw)
  local record = raw and #raw > LARGE and parse(raw)
  if record then write_note(name, record, #raw) end
end

local function delete_field(name)
  redis.call('HDEL', key, name, name .. NOTE)
end

-- fetch returns the entry's record, and whether anything at all is stored there. If limit is not nil and the record is
-- longer than that, it only returns true as a third result. raw, unless it is nil, is a field that has no note and has
-- been read already.
local function fetch(limit, raw)
  if field == '' then
    local head = try('GETRANGE', key, 0, HEAD_SIZE - 1)
    if limit and head and (#head > limit or #head == HEAD_SIZE and redis.call('GETRANGE', key, limit, limit) ~= '') then
      return nil, true, true
    end
    return parse(head), head ~= '' or redis.call('EXISTS', key) == 1
  end
  if raw == nil then
    local note = limit and parse(try('HGET', key, field .. NOTE))
    if note and (tonumber(note.token) or 0) > limit then return nil, true, true end
    raw = try('HGET', key, field)
  end
  if limit and raw and #raw > limit then
    note_if_large(field, raw)
    return nil, true, true
  end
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

-- field_lifetime is the lifetime of another entry of the hash, or of a note, at a cost that does not depend on its size.
local function field_lifetime(name)
  local raw = redis.call('HGET', key, name .. NOTE)
  if not raw then
    raw = redis.call('HGET', key, name)
    note_if_large(name, raw)
  end
  local record = parse(raw)
  return record and lifetime(record) or 0
end

-- hold keeps a record that has no value, and so its token, for at least ms, even if its lease lapses before.
local function hold(record, ms)
  if ms and not has_data(record) then record.keep = math.max(record.keep, now + ms) end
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
-- here would miss it. A cluster then refuses a command for two keys unless it has both. It is also false on a
-- server that refuses a script's undeclared keys.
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
-- that a lease does not prolong a short-lived partition, and an empty one is removed. written, unless it
-- is nil, is a field whose lifetime is ms.
local function fit_hash(ms, written)
  if redis.call('HLEN', key) > SMALL_HASH then
    local left = redis.call('PTTL', key)
    if left >= 0 and left < ms then expire(key, ms) end
    return
  end
  local needed = written and ms or 0
  for _, name in ipairs(redis.call('HKEYS', key)) do
    if name == SETS then
      for _, keep in pairs(listed_sets()) do needed = math.max(needed, time_left(keep)) end
    elseif name ~= GENERATION and name ~= written and name:sub(-#NOTE) ~= NOTE then
      needed = math.max(needed, field_lifetime(name))
    end
  end
  if needed > 0 then expire(key, needed) else drop_partition() end
end

-- untrack_absent is called after reading a string. Redis tracks a key that was read until it is next written, which
-- for an absent one may be never. So it is written, and removed again.
local function untrack_absent()
  if field ~= '' or redis.call('EXISTS', key) == 1 then return end
  redis.pcall('UNLINK', key) -- lets SET through when Redis is out of memory
  redis.pcall('SET', key, '', 'PX', 1000)
  redis.pcall('UNLINK', key)
end

local function remove()
  if field == '' then return redis.call('UNLINK', key) end
  delete_field(field)
  fit_hash(0)
end

local function save(record)
  local ms = lifetime(record)
  if ms <= 0 then return remove() end
  local data, before = data_within(record)
  if before > 0 then data = data:sub(before + 1) end
  local raw = struct.pack(HEADER, FORMAT, record.state, record.generation, record.token, record.lease,
    record.keep, #record.id) .. record.id .. data
  if field ~= '' then
    redis.call('HSET', key, field, raw)
    if #raw > LARGE then
      write_note(field, record, #raw)
    elseif record.raw and #record.raw > LARGE then
      redis.call('HDEL', key, field .. NOTE)
    end
    return fit_hash(ms, field)
  end
  local reply = ms >= FOREVER and redis.pcall('SET', key, raw) or redis.pcall('SET', key, raw, 'PX', ms)
  if reply.err then
    untrack_absent()
    error(reply.err, 0)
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
