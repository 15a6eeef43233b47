#!lua flags=allow-oom
-- KEYS: model, queue. ARGV: name, job id, milliseconds from now (0 hands the job back).
if redis.call('HGET', KEYS[1], 'job_id') ~= ARGV[2] then return 0 end
redis.call('ZADD', KEYS[2], whole(now_ms() + ARGV[3]), ARGV[1])
if ARGV[3] == '0' then redis.call('HINCRBY', KEYS[1], 'attempts', -1) end
return 1
