-- Returns the news in a restore marker's log, and stores the records that those do not touch, each where there
-- is none. Only one server can do that in one step; on a cluster it gets no records. Follows record.lua.
--
-- KEYS[1]  the marker; a line of its log is the key that it is about, a line feed, and a scope
-- ARGV[3]  the round
-- ARGV[4]  how many lines of the log have been seen
-- ARGV[5]  the key of the family's generation, which is what a line for the whole family is about
-- ARGV[6]  the generation that the records have
-- ARGV[7]… for each record: its key, its field or nothing, how many ms it is needed, and itself
--
-- Reply: {stored, line, …}, where stored is -1 if the round is over and -2 if the generation is not current.

local round, warm, size = unpack(redis.pcall('HMGET', key, 'round', 'warm', 'size'))
local seen, generation = tonumber(ARGV[4]), ARGV[6]
size = tonumber(size) or 0
if round ~= ARGV[3] or warm == '1' or size < seen then return { -1 } end

local reply, touched = { 0 }, {}
for i = seen + 1, size do
  local line = redis.call('HGET', key, i)
  if not line then return { -1 } end
  reply[#reply + 1], touched[line:match('^(.*)\n') or ARGV[5]] = line, true
end
if #ARGV == 6 or touched[ARGV[5]] then return reply end
if redis.pcall('GET', ARGV[5]) ~= generation then return { -2 } end

local call, stored = redis.call, 0

local function insert_string(ms, raw)
  if #ms < 16 then -- anything longer is for ever
    if call('SET', key, raw, 'NX', 'PX', ms) then return true end
  elseif call('SET', key, raw, 'NX') then
    return true
  end
  local other = fetch()
  if other and other.generation == generation then return false end
  call('SET', key, raw)
  expire(key, tonumber(ms))
  return true
end

-- longest is how long the hash under key must last, once it has been prepared.
local longest
for i = 7, #ARGV, 4 do
  key, field = ARGV[i], ARGV[i + 1]
  if touched[key] then -- it stays a miss
  elseif field == '' then
    if insert_string(ARGV[i + 2], ARGV[i + 3]) then stored = stored + 1 end
  else
    if not longest and redis.pcall('HGET', key, GENERATION) ~= generation then
      drop_partition()
      call('HSET', key, GENERATION, generation)
      call('PEXPIRE', key, 1000) -- without one, a large hash would be taken to last for ever
    end
    stored = stored + call('HSETNX', key, field, ARGV[i + 3])
    longest = math.max(longest or 0, tonumber(ARGV[i + 2]))
    if ARGV[i + 4] ~= key then
      fit_hash(longest)
      longest = nil
    end
  end
end
reply[1] = stored
return reply
