#!lua flags=allow-oom
-- Prepare a stream for its recorder. ARGV: the stream's creation time, and how many samples before
-- the pipeline's position to keep for clips.
if meta('created_ms') ~= ARGV[1] then return 0 end
redis.call('HSET', key.meta, 'clip_lookback', ARGV[2])
-- Events that were stored before there was history have no change number.
if redis.call('ZCARD', key.event_changes) < redis.call('HLEN', key.events) then
  for _, summary in ipairs(redis.call('ZRANGE', key.event_index, 0, -1)) do
    local id = cjson.decode(summary)[2]
    if not redis.call('ZSCORE', key.event_changes, id) then mark_changed(id) end
  end
end
return 1
