#!lua flags=allow-oom
-- Add a control entry, even to a full broker. ARGV: the entry's fields.
if not meta('settings') then return false end
-- A repeat of the last entry that is still waiting adds nothing, so these cannot pile up.
local last, fields = meta('last_control'), table.concat(ARGV, ' ')
if last and before(meta('cursor'), last) and meta('last_control_fields') == fields
    and #redis.call('XRANGE', key.frames, '(' .. last, '+', 'COUNT', 1) == 0 then
  return last
end
local id = redis.call('XADD', key.frames, '*', unpack(ARGV))
redis.call('HSET', key.meta, 'last_control', id, 'last_control_fields', fields)
return id
