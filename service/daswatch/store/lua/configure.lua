#!lua
-- Create a stream or replace its settings, if they are still those that the caller read.
-- ARGV: format, the settings as read ('' for none), the new settings.
if (meta('settings') or '') ~= ARGV[2] then return 0 end
if ARGV[2] == '' then
  redis.call('HSET', key.meta, 'format', ARGV[1], 'cursor', '0-0', 'held_from', '',
    'group', 'unowned', 'created_ms', whole(now_ms()))
  -- A producer may have added entries already; they are kept.
  redis.pcall('XGROUP', 'CREATE', key.frames, 'unowned', '0-0', 'MKSTREAM')
end
redis.call('HSET', key.meta, 'settings', ARGV[3])
if ARGV[2] ~= ARGV[3] then wake(key.wake) end
return 1
