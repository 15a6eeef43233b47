#!lua flags=no-writes
-- One consistent view of a stream.
if not meta('settings') then return false end

local waiting = math.max(0, redis.call('XLEN', key.frames) - redis.call('LLEN', key.kept))
if redis.call('EXISTS', key.frames) == 1 then
  for _, fields in ipairs(redis.call('XINFO', 'GROUPS', key.frames)) do
    local group = {}
    for i = 1, #fields, 2 do group[fields[i]] = fields[i + 1] end
    -- The group's own count holds even when a producer trims, but Redis does not always know it.
    if group.name == meta('group') and group.lag then waiting = group.lag + group.pending end
  end
end

return {
  redis.call('HGETALL', key.meta),
  now_ms(),
  waiting,
  backlog_bytes(),
  redis.call('ZRANGE', key.event_index, '+inf', '+inf', 'BYSCORE'),
  redis.call('ZRANGE', key.placed, 0, 0),
  redis.call('ZRANGE', key.placed, -1, -1),
}
