#!lua flags=allow-oom
-- Note what history now holds, and trim what was waiting for that.
-- ARGV: a JSON plan (see recording.py).
local plan = cjson.decode(ARGV[1])
if meta('created_ms') ~= plan.created_ms then return 0 end
for field, value in pairs(plan.meta) do redis.call('HSET', key.meta, field, value) end
for _, clip in ipairs(plan.lost_clips) do count_loss('clips', unpack(clip)) end

if plan.complete_at == meta('cursor') then
  redis.call('HDEL', key.meta, 'unrecorded_since')
elseif plan.complete_at then
  redis.call('HSET', key.meta, 'unrecorded_since', whole(now_ms()))
end

for n, series in ipairs(plan.series) do
  trim_series(series_key(n), series.field, series.limit, plan.overhead, history_wait())
end
trim_events(key.closed_events, plan.retain_events)
trim_events(key.closed_gaps, plan.retain_events)
trim_frames(plan.retain_sample_bytes, history_wait())
return 1
