#!lua flags=allow-oom
-- Put a model back in the list of names, and its job in the queue, if either has lost it.
-- KEYS: model, names, queue. ARGV: name. Returns how many of the two had.
if redis.call('EXISTS', KEYS[1]) == 0 then return 0 end
local added = redis.call('SADD', KEYS[2], ARGV[1])
if redis.call('HEXISTS', KEYS[1], 'job_id') == 1 then
  added = added + redis.call('ZADD', KEYS[3], 'NX', whole(now_ms()), ARGV[1])
end
return added
