#!lua flags=no-writes
-- Serialise keys of one slot at one instant. A key that does not exist gives nothing in its place.
local dumps = {}
for i, name in ipairs(KEYS) do dumps[i] = redis.call('DUMP', name) end
return dumps
