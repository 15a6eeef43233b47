#!lua flags=allow-oom
-- KEYS: workers. ARGV: worker id, milliseconds to live. Returns the live workers.
local now = now_ms()
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', whole(now))
redis.call('ZADD', KEYS[1], whole(now + ARGV[2]), ARGV[1])
return redis.call('ZRANGE', KEYS[1], 0, -1)
