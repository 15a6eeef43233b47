#!lua flags=allow-oom
-- ARGV: label id.
if redis.call('HDEL', key.labels, ARGV[1]) == 0 then return 0 end
add('label_bytes', -redis.call('HSTRLEN', key.label_samples, ARGV[1]))
redis.call('HDEL', key.label_samples, ARGV[1])
return 1
