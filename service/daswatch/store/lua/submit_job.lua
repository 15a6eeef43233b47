#!lua
-- Queue a training job, in place of any earlier one for the same model.
-- KEYS: model, names, queue. ARGV: format, name, job id, job, the most models, the most jobs.
if redis.call('SISMEMBER', KEYS[2], ARGV[2]) == 0
    and redis.call('SCARD', KEYS[2]) >= tonumber(ARGV[5]) then
  return 'models'
end
if not redis.call('ZSCORE', KEYS[3], ARGV[2])
    and redis.call('ZCARD', KEYS[3]) >= tonumber(ARGV[6]) then
  return 'jobs'
end
redis.call('SADD', KEYS[2], ARGV[2])
redis.call('HSET', KEYS[1], 'format', ARGV[1], 'status', 'training', 'error', '',
  'job_id', ARGV[3], 'job', ARGV[4], 'attempts', 0)
redis.call('ZADD', KEYS[3], whole(now_ms()), ARGV[2])
return 'ok'
