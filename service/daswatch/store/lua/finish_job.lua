#!lua flags=allow-oom
-- KEYS: model, queue. ARGV: name, job id, then an error, or '', the model file and its description.
if redis.call('HGET', KEYS[1], 'job_id') ~= ARGV[2] then return 0 end
redis.call('HDEL', KEYS[1], 'job_id', 'job', 'attempts')
redis.call('ZREM', KEYS[2], ARGV[1])
if ARGV[3] ~= '' then
  redis.call('HSET', KEYS[1], 'status', 'failed', 'error', ARGV[3])
  return 1
end
redis.call('HINCRBY', KEYS[1], 'version', 1)
redis.call('HSET', KEYS[1], 'status', 'ready', 'file', ARGV[4], 'description', ARGV[5],
  'file_id', ARGV[2])
return 1
