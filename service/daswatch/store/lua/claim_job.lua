#!lua flags=allow-oom
-- Claim a job that nobody holds. KEYS: model, queue. ARGV: name, milliseconds.
local now, due = now_ms(), redis.call('ZSCORE', KEYS[2], ARGV[1])
if not due or tonumber(due) > now then return false end
redis.call('ZADD', KEYS[2], whole(now + ARGV[2]), ARGV[1])
local attempts = redis.call('HINCRBY', KEYS[1], 'attempts', 1)
return {redis.call('HGET', KEYS[1], 'job_id'), redis.call('HGET', KEYS[1], 'job'), attempts}
