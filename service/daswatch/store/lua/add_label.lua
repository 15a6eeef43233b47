#!lua
-- ARGV: the most bytes of labels, the label as JSON, its samples. Returns the label's id.
if not meta('settings') then return {'missing'} end
if counted('label_bytes') + #ARGV[3] > tonumber(ARGV[1]) then return {'full'} end
local id = add('label_count', 1)
redis.call('HSET', key.labels, id, ARGV[2])
redis.call('HSET', key.label_samples, id, ARGV[3])
add('label_bytes', #ARGV[3])
return {'ok', id}
