-- Returns the unseen lines of a restore's invalidation log, and stores the records whose keys those lines do not name,
-- each only where there is none. That takes a single server, so a cluster is sent no records. Runs after record.lua.
--
-- KEYS[1]  the marker; a line of its log is the invalidated key, a line feed, and a scope
-- ARGV[1]  '1' if the records are those of partitions
-- ARGV[2]  the caller's clock, in ms
-- ARGV[3]  the restore's round
-- ARGV[4]  how many lines of the log the caller has seen
-- ARGV[5]  the key of the family's generation, which a line for the whole family names
-- ARGV[6]  the generation that the records have
-- ARGV[7]… for each string: its TTL in ms, its key and its record;
--          or for each hash: its TTL, its key, how many fields follow, and each field and its record
--
-- Reply: {stored, line, …}, where stored is -1 if the round is over, -2 if the generation is not current, and -3 if
-- the log has more lines than one call reads, so that nothing was stored.

local round, warm, size = unpack(redis.pcall('HMGET', key, 'round', 'warm', 'size'))
local seen, generation = tonumber(ARGV[4]), ARGV[6]
size = tonumber(size) or 0
if round ~= ARGV[3] or warm == '1' or size < seen then return { -1 } end

local MAX_LINES, MAX_BYTES = 1000, 256 * 1024
local reply, invalidated, bytes = { 0 }, {}, 0
for i = seen + 1, size do
  if #reply > MAX_LINES or bytes > MAX_BYTES then
    reply[1] = -3
    return reply
  end
  local line = redis.call('HGET', key, i)
  if not line then return { -1 } end
  reply[#reply + 1], bytes = line, bytes + #line
  invalidated[line:match('^(.*)\n') or ARGV[5]] = true
end
if #ARGV == 6 or invalidated[ARGV[5]] then return reply end
if redis.pcall('GET', ARGV[5]) ~= generation then return { -2 } end

local args, call, stored = ARGV, redis.call, 0
check_memory()

local function insert_string(ms, raw)
  if #ms < 16 then -- 16 digits or more mean no TTL
    if call('SET', key, raw, 'NX', 'PX', ms) then return 1 end
  elseif call('SET', key, raw, 'NX') then
    return 1
  end
  local head = redis.pcall('GETRANGE', key, 0, HEADER_SIZE - 1) -- not all of it, which may be megabytes
  if type(head) == 'string' and #head == HEADER_SIZE and head:byte(1) == FORMAT and head:sub(3, 14) == generation then return 0 end
  call('SET', key, raw)
  expire(key, tonumber(ms))
  return 1
end

local function insert_fields(ms, first, last)
  local added = 0
  if redis.pcall('HGET', key, GENERATION) == generation then
    for i = first, last, 2 do
      local new = call('HSETNX', key, args[i], args[i + 1])
      if new == 1 then note_if_large(args[i], args[i + 1]) end
      added = added + new
    end
  else
    drop_partition()
    added = call('HSET', key, GENERATION, generation, unpack(args, first, last)) - 1
    call('PEXPIRE', key, 1000) -- fit_hash leaves a large hash that has no TTL without one
    for i = first, last, 2 do note_if_large(args[i], args[i + 1]) end
  end
  fit_hash(ms)
  return added
end

-- A key that an unseen line names has been invalidated, so it stays a miss.
if field == '' then
  for i = 7, #args, 3 do
    key = args[i + 1]
    if not invalidated[key] then stored = stored + insert_string(args[i], args[i + 2]) end
  end
else
  local i = 7
  while args[i] do
    local last = i + 2 + 2 * args[i + 2]
    key = args[i + 1]
    if not invalidated[key] then stored = stored + insert_fields(tonumber(args[i]), i + 3, last) end
    i = last + 1
  end
end
reply[1] = stored
return reply
