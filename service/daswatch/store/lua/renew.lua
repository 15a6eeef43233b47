#!lua flags=allow-oom
-- Extend leases, and say of each whether it still stands. KEYS: each stream's meta.
-- ARGV: each lease's fencing token, then milliseconds from now (0 gives the leases up).
local lease_until, stands = whole(now_ms() + ARGV[#ARGV]), {}
for i, name in ipairs(KEYS) do
  stands[i] = 0
  if redis.call('HGET', name, 'group') == ARGV[i] then
    redis.call('HSET', name, 'lease_until', lease_until)
    stands[i] = 1
  end
end
return stands
