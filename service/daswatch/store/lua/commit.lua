#!lua flags=allow-oom
-- Store a batch's results, its acknowledgement and any checkpoint together, then apply retention.
-- It runs on a full broker too, since it is what frees memory.
-- ARGV: a JSON plan (see commits.py), then the binary values that the plan points at by position.
local plan = cjson.decode(ARGV[1])
if meta('group') ~= plan.token or meta('cursor') ~= plan.previous then return 0 end
-- After a failover, the broker may lack pieces that were staged.
local checkpoint = plan.checkpoint
local old_pieces = checkpoint and counted('checkpoint_pieces')
if checkpoint and redis.call('LLEN', key.checkpoint_pieces) ~= old_pieces + checkpoint.staged then
  return 0
end
local now = now_ms()
redis.call('HSET', key.meta, 'history_wait', plan.history_wait)

local function announce(...)
  redis.call('XADD', key.feed, 'MAXLEN', '~', plan.feed_length, '*', ...)
end

for _, entry in ipairs(plan.entries) do
  redis.call('XACK', key.frames, plan.token, entry.id)
  redis.call('RPUSH', key.kept, entry.id .. ' ' .. entry.size)
  add('kept_bytes', entry.size)
  if entry.is_frame then
    local seconds = math.max(0, now - string.match(entry.id, '%d+')) / 1000
    local bucket = '+Inf'
    for _, bound in ipairs(plan.latency_bounds) do
      if seconds <= tonumber(bound) then bucket = bound break end
    end
    add('latency:' .. bucket, 1)
    add('latency_ms', seconds * 1000)
    redis.call('HSET', key.meta, 'last_frame', entry.id)
  end
end

for _, placed in ipairs(plan.placed) do
  redis.call('ZADD', key.placed, placed.stop, placed.member)
end

for _, block in ipairs(plan.blocks) do
  local series = series_key(block.series)
  local size = #ARGV[block.value] + plan.overhead
  if block.snapshot then
    redis.call('DEL', series)
    redis.call('HSET', key.meta, block.field, 0)
  else
    redis.call('HSETNX', key.meta, 'oldest:' .. block.field, block.start)
    add('block_bytes', size)
  end
  add(block.field, size * redis.call('ZADD', series, block.stop, ARGV[block.value]))
  trim_series(series, block.field, block.limit, plan.overhead, history_wait())
  if block.notice then announce('probabilities', block.notice) end
end

for _, event in ipairs(plan.events) do
  local known = redis.call('HGET', key.event_summaries, event.id)
  if known then
    redis.call('ZREM', key.event_index, known)
  else
    add('events:' .. event.label, 1)
    redis.call('SADD', key.new_events, event.id)
  end
  redis.call('HSET', key.meta, 'last_event:' .. event.label, whole(now))
  redis.call('HSET', key.events, event.id, ARGV[event.value])
  redis.call('HSET', key.event_summaries, event.id, event.summary)
  redis.call('ZADD', key.event_index, event.stop, event.summary)
  announce('event', ARGV[event.value])
  mark_changed(event.id)
  if event.closed then
    redis.call('RPUSH', key[event.closed], event.id)
    trim_events(key[event.closed], plan.retain_events)
  end
end

if history_wait() > 0 then
  if #plan.blocks + #plan.events > 0 then
    redis.call('HSETNX', key.meta, 'unrecorded_since', whole(now))
  end
  if redis.call('HLEN', key.anchors) < plan.most_anchors then
    for _, anchor in ipairs(plan.anchors) do redis.call('HSET', key.anchors, unpack(anchor)) end
  end
  if plan.flushed then add('flushes', 1) end
  release_samples(tonumber(plan.position))
end

for _, letter in ipairs(plan.dead_letters) do
  redis.call('XADD', key.dead_letters, 'MAXLEN', plan.dead_letter_length, '*',
    'about', letter.about, 'data', ARGV[letter.value])
  add('dead_letters', 1)
end

add('accepted_samples', plan.direct_samples)
for field, value in pairs(plan.meta) do redis.call('HSET', key.meta, field, value) end
-- With nothing waiting or held the pipeline knows best: it sees through wild and restarted counters.
local settled = not plan.holds_frames and backlog_bytes() == 0
if settled or tonumber(plan.next_sample) > counted('next_sample') then
  redis.call('HSET', key.meta, 'next_sample', plan.next_sample)
end
if checkpoint then
  redis.call('SET', key.checkpoint, ARGV[checkpoint.value])
  redis.call('LTRIM', key.checkpoint_pieces, old_pieces, -1)
  redis.call('UNLINK', key.new_events)
  redis.call('HSET', key.meta, 'checkpoint_cursor', plan.meta.cursor,
    'checkpoint_pieces', checkpoint.staged, 'held_from', checkpoint.held_from)
end
trim_frames(plan.retain_sample_bytes, history_wait())
return 1
