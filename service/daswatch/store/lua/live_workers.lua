#!lua flags=no-writes
-- KEYS: workers.
return redis.call('ZRANGE', KEYS[1], '(' .. whole(now_ms()), '+inf', 'BYSCORE')
