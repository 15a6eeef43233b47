#!lua flags=allow-oom
-- Delete a stream's keys, and say how many there were. ARGV: the fields of the series that the
-- caller knows of. If a commit has begun another series since, nothing is done and this gives -1.
local known = {}
for _, field in ipairs(ARGV) do known[field] = true end
for _, field in ipairs(redis.call('HKEYS', key.meta)) do
  if string.match(field, '^series:') and not known[field] then return -1 end
end
return redis.call('UNLINK', unpack(KEYS))
