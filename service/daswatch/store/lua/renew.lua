#!lua flags=allow-oom
-- ARGV: fencing token, milliseconds from now (0 gives the lease up).
if meta('group') ~= ARGV[1] then return 0 end
redis.call('HSET', key.meta, 'lease_until', whole(now_ms() + ARGV[2]))
return 1
