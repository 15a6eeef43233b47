#!lua flags=allow-oom
-- Record why a stream cannot be run. ARGV: fencing token, reason.
if meta('group') == ARGV[1] then redis.call('HSET', key.meta, 'error', ARGV[2]) end
