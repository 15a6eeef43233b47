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

local function wake(name)
  return redis.call('XADD', name, 'NOMKSTREAM', 'MAXLEN', 1, '*', 'wake', '')
end

-- Bytes accepted over HTTP and not yet committed.
local function backlog_bytes()
  if not before(meta('cursor'), meta('last_accepted') or '0-0') then return 0 end
  return math.max(0, counted('accepted_bytes') - counted('committed_bytes'))
end

-- The bytes of samples by which trimming may wait for the recorder. It is 0 with history off.
-- Each series, and each pool of events, may wait by a quarter of that.
local function history_wait()
  return counted('history_wait')
end

-- Report results that were dropped before history had them. `start` and `stop` are samples.
local function count_loss(what, start, stop)
  add('lost:' .. what, 1)
  redis.call('HSETNX', key.meta, 'lost_from:' .. what, start)
  redis.call('HSET', key.meta, 'lost_to:' .. what, stop)
end

-- Give an event the next change number. The numbers follow the clock, so that a broker which
-- lost its last writes does not use one twice.
local function mark_changed(id)
  local change = whole(math.max(counted('event_change') + 1, now_ms() * 1000))
  redis.call('HSET', key.meta, 'event_change', change)
  redis.call('ZADD', key.event_changes, change, id)
end

-- The first entry with samples that a clip may need. Frames can come out of order.
local function first_entry_for_clips()
  local first, from = nil, '(' .. (meta('clips_need') or 0)
  for _, placed in ipairs(redis.call('ZRANGE', key.placed, from, '+inf', 'BYSCORE', 'LIMIT', 0, 16)) do
    if not first or before(placed, first) then first = placed end
  end
  return first
end

-- Drop the oldest committed entries down to `limit` bytes, or `wait` more while clips need them.
-- Entries past the cursor are not in `kept`. Those that a restart would run again follow
-- `checkpoint_cursor`, and those that the checkpoint holds for reordering start at `held_from`.
-- All of these stay.
local function trim_frames(limit, wait)
  local size, dropped = counted('kept_bytes'), nil
  if size <= limit then return end
  local held_from, checkpointed = meta('held_from'), meta('checkpoint_cursor') or meta('cursor')
  local needed, overdue = history_wait() > 0 and first_entry_for_clips(), false
  while size > limit do
    local oldest = redis.call('LINDEX', key.kept, 0)
    if not oldest or before(checkpointed, oldest) then break end
    if held_from ~= '' and not before(oldest, held_from) then break end
    if needed and not before(oldest, needed) then
      if size <= limit + wait then break end
      overdue = true
    end
    dropped = redis.call('LPOP', key.kept)
    size = size - tonumber(string.match(dropped, ' (%d+)'))
  end
  if not dropped then return end
  redis.call('HSET', key.meta, 'kept_bytes', whole(size))
  local ms, seq = string.match(dropped, '(%d+)-(%d+)')
  redis.call('XTRIM', key.frames, 'MINID', ms .. '-' .. whole(seq + 1))
  while true do
    local first = redis.call('ZRANGE', key.placed, 0, 0, 'WITHSCORES')
    if not first[1] or before(dropped, first[1]) then break end
    redis.call('ZREM', key.placed, first[1])
    if overdue then redis.call('HSET', key.meta, 'dropped_early', whole(first[2])) end
  end
end

-- The key of the script's nth series.
local function series_key(n)
  return KEYS[key_count + n]
end

-- Drop a series' oldest blocks down to `limit` bytes, or `wait` more while history lacks them, but
-- never its last. `field` counts its bytes.
local function trim_series(series, field, limit, overhead, wait)
  local size = counted(field)
  while size > limit and redis.call('ZCARD', series) > 1 do
    local recorded = meta('recorded:' .. field) or '0'
    local unrecorded = history_wait() > 0 and redis.call('ZCOUNT', series, 0, recorded) == 0
    if unrecorded and size <= limit + wait / 4 then break end
    local oldest = redis.call('ZPOPMIN', series)
    if unrecorded then count_loss(field, meta('oldest:' .. field) or recorded, whole(oldest[2])) end
    redis.call('HSET', key.meta, 'oldest:' .. field, whole(oldest[2]))
    size = add(field, -#oldest[1] - overhead)
  end
end

-- Drop a pool's oldest closed events down to `limit`, or some more while history lacks them.
local function trim_events(pool, limit)
  local event_bytes = 2048
  for length = redis.call('LLEN', pool), limit + 1, -1 do
    local oldest = redis.call('LINDEX', pool, 0)
    local change = tonumber(redis.call('ZSCORE', key.event_changes, oldest) or math.huge)
    local summary = redis.call('HGET', key.event_summaries, oldest)
    local unrecorded = summary and history_wait() > 0 and change > counted('recorded:events')
    if unrecorded and length <= limit + history_wait() / 4 / event_bytes then break end
    redis.call('LPOP', pool)
    if summary then
      local start = string.match(summary, '%d+')
      if unrecorded then count_loss('events', start, start) end
      if tonumber(start) > counted('oldest:events') then
        redis.call('HSET', key.meta, 'oldest:events', start)
      end
      redis.call('ZREM', key.event_index, summary)
    end
    redis.call('ZREM', key.event_changes, oldest)
    redis.call('HDEL', key.event_summaries, oldest)
    redis.call('HDEL', key.events, oldest)
  end
end

-- Once no clip is waiting to be cut, only the samples just before `position` are needed: an event
-- that is yet to be reported may begin there.
local function release_samples(position)
  local waiting = counted('event_change') > counted('recorded:events') or counted('clips_pending') > 0
  if meta('clip_lookback') and not waiting then
    redis.call('HSET', key.meta, 'clips_need', whole(position - counted('clip_lookback')))
  end
end
