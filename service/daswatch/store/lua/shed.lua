#!lua flags=allow-oom
-- Make room for new frames: give up half of the retained samples and, as a last resort, a tenth of
-- each series. ARGV: a block's overhead, 1 if the broker is all but full, then each series' field.
-- Frames come before history, so this does not wait for the recorder.
if not meta('settings') then return end
local samples = counted('kept_bytes')
trim_frames(samples / 2, 0)
-- A backlog is about to become samples that can be given up, so it costs no results.
if ARGV[2] ~= '1' or backlog_bytes() > 0 then return end
for n = 1, #ARGV - 2 do
  local size = counted(ARGV[n + 2])
  if size > samples then trim_series(series_key(n), ARGV[n + 2], 0.9 * size, ARGV[1], 0) end
end
