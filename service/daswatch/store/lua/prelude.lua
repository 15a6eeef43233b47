-- Put at the head of every script. `key` names a stream's keys, as listed in keys.py.

local function now_ms()
  local time = redis.call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end

-- Lua would write a large number with an exponent.
local function whole(number)
  return string.format('%.0f', number)
end

local function meta(field)
  return redis.call('HGET', key.meta, field)
end

local function counted(field)
  return tonumber(meta(field) or 0)
end

local function add(field, amount)
  return redis.call('HINCRBY', key.meta, field, whole(amount))
end

-- Whether one entry id precedes another. Text after an id is ignored.
local function before(a, b)
  local a_ms, a_seq = string.match(a, '(%d+)-(%d+)')
  local b_ms, b_seq = string.match(b, '(%d+)-(%d+)')
  if a_ms ~= b_ms then return tonumber(a_ms) < tonumber(b_ms) end
  return tonumber(a_seq) < tonumber(b_seq)
end

-- Bytes accepted over HTTP and not yet committed.
local function backlog_bytes()
  if not before(meta('cursor'), meta('last_accepted') or '0-0') then return 0 end
  return math.max(0, counted('accepted_bytes') - counted('committed_bytes'))
end

-- Drop the oldest committed entries down to `limit` bytes. Entries past the cursor are not in
-- `kept`, and those that the pipeline holds for reordering start at `held_from`: both stay.
local function trim_frames(limit)
  local held_from, size, dropped = meta('held_from'), counted('kept_bytes'), nil
  while size > limit do
    local oldest = redis.call('LINDEX', key.kept, 0)
    if not oldest or (held_from ~= '' and not before(oldest, held_from)) then break end
    dropped = redis.call('LPOP', key.kept)
    size = size - tonumber(string.match(dropped, ' (%d+)'))
  end
  if not dropped then return end
  redis.call('HSET', key.meta, 'kept_bytes', whole(size))
  local ms, seq = string.match(dropped, '(%d+)-(%d+)')
  redis.call('XTRIM', key.frames, 'MINID', ms .. '-' .. whole(seq + 1))
  while true do
    local first = redis.call('ZRANGE', key.placed, 0, 0)[1]
    if not first or before(dropped, first) then break end
    redis.call('ZREM', key.placed, first)
  end
end

-- The key of the script's nth series.
local function series_key(n)
  return KEYS[key_count + n]
end

-- Drop a series' oldest blocks down to `limit` bytes, but never its last. `field` counts its bytes.
local function trim_series(series, field, limit, overhead)
  local size = counted(field)
  while size > limit and redis.call('ZCARD', series) > 1 do
    size = add(field, -#redis.call('ZPOPMIN', series)[1] - overhead)
  end
end
