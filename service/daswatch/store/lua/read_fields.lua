#!lua flags=no-writes
-- The same fields of several hashes. KEYS: the hashes. ARGV: the fields.
local found = {}
for i, name in ipairs(KEYS) do found[i] = redis.call('HMGET', name, unpack(ARGV)) end
return found
