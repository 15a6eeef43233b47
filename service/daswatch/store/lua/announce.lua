#!lua flags=allow-oom
-- Add an item to a stream's live feed. ARGV: the feed's length, the item's type, its data.
if meta('settings') then
  redis.call('XADD', key.feed, 'MAXLEN', '~', ARGV[1], '*', ARGV[2], ARGV[3])
end
