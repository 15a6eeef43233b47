#!lua flags=allow-oom
-- Add pieces of the next checkpoint, behind those of the present one.
-- ARGV: fencing token, then the pieces.
if meta('group') ~= ARGV[1] then return 0 end
redis.call('RPUSH', key.checkpoint_pieces, unpack(ARGV, 2))
return 1
