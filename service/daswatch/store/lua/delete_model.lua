#!lua flags=allow-oom
-- KEYS: model, names, queue. ARGV: name.
redis.call('SREM', KEYS[2], ARGV[1])
redis.call('ZREM', KEYS[3], ARGV[1])
return redis.call('DEL', KEYS[1])
