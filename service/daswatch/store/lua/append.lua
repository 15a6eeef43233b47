#!lua
-- Add a frame unless the backlog is full.
-- ARGV: the stream's creation time, backlog limit, bytes, rows, first sample ('' if placed by time,
-- or 'next'), then the entry's fields.
if meta('created_ms') ~= ARGV[1] then return {'missing'} end
local size, rows, backlog = tonumber(ARGV[3]), tonumber(ARGV[4]), backlog_bytes()
if backlog > 0 and backlog + size > tonumber(ARGV[2]) then
  add('refused_frames', 1)
  return {'full', whole(backlog)}
end
local mark = counted('accepted_bytes') + size
local id = redis.call('XADD', key.frames, '*', 'backlog_mark', whole(mark), unpack(ARGV, 6))
local next_sample = counted('next_sample')
if ARGV[5] ~= '' then
  next_sample = math.max(next_sample, (tonumber(ARGV[5]) or next_sample) + rows)
end
redis.call('HSET', key.meta, 'accepted_bytes', whole(mark), 'last_accepted', id,
  'next_sample', whole(next_sample))
add('accepted_samples', rows)
return {'ok', id}
