#!lua flags=allow-oom
-- Take a stream whose lease has run out. ARGV: worker id, fencing token, milliseconds.
-- Each lease reads through a consumer group of its own, named by the token and started at the
-- committed cursor. So a former owner can neither commit nor take entries from the new one.
if not meta('settings') then return false end
local now = now_ms()
if meta('worker') ~= ARGV[1] and counted('lease_until') > now then return false end
redis.pcall('XGROUP', 'DESTROY', key.frames, meta('group'))
redis.call('XGROUP', 'CREATE', key.frames, ARGV[2], meta('cursor'), 'MKSTREAM')
redis.call('UNLINK', key.wake)
redis.call('XGROUP', 'CREATE', key.wake, ARGV[2], '0', 'MKSTREAM')
-- Drop the pieces that a former owner staged and never committed.
local pieces = counted('checkpoint_pieces')
if pieces == 0 then
  redis.call('UNLINK', key.checkpoint_pieces)
else
  redis.call('LTRIM', key.checkpoint_pieces, 0, pieces - 1)
end
redis.call('HSET', key.meta, 'worker', ARGV[1], 'group', ARGV[2],
  'lease_until', whole(now + ARGV[3]))
return meta('cursor')
