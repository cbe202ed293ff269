-- Answers the commonest hits in a partition, without the cost of running record.lua. It changes nothing, and leaves
-- every other case to read.lua, which follows it and lists the keys and arguments.
--
-- Reply: the record, if it holds data; or {label, keep-until}, if the entry is in a set and has no record.

-- What has been read, so that read.lua need not read it again. Each is nil if it is not known.
local known_field, known_generation, in_no_set

if ARGV[1] ~= '' and (ARGV[3] == 'load' or ARGV[3] == 'peek') then
  local key, field, generation, prefix, limit = KEYS[1], ARGV[1], ARGV[4], ARGV[7] or '', tonumber(ARGV[11])
  local has_note = limit and redis.pcall('HGET', key, field .. ':%7e')
  local raw = has_note and {} or redis.pcall('HGET', key, field)
  if type(raw) ~= 'table' then known_field = raw end

  if known_field and prefix == '' and #raw > 44 and (not limit or #raw <= limit) then
    -- The hash's own generation need not be read. It is that of every record, and no invalidation depends on it.
    local format, _, stored, _, _, keep, size = struct.unpack('>Bc1c12c12ddH', raw)
    local has_data = (raw:byte(45 + size) or 0) ~= 0 -- a label begins with a zero byte
    if format == 1 and stored == generation and has_data and keep > tonumber(ARGV[2]) and keep <= 2 ^ 53 then return raw end
  elseif known_field == false and prefix ~= '' and redis.pcall('HGET', key, '~gen') == generation then
    known_generation, in_no_set = generation, true
    local now, stem = tonumber(ARGV[2]), key:find('{', 1, true) and key .. ':~' or key .. ':{' .. key .. '}:~' -- as set_name
    for suffix, deadline in (redis.call('HGET', key, '~sets') or ''):gmatch('(%S+) (%-?%d+)\n') do
      deadline = tonumber(deadline)
      if deadline > now and suffix:sub(1, #prefix) == prefix then
        local member = redis.pcall('SISMEMBER', stem .. suffix, field)
        if member == 1 then return { suffix:sub(#prefix + 1), math.min(deadline, 2 ^ 53) } end
        in_no_set = in_no_set and member == 0
      end
    end
  end
end
