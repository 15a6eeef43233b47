#!lua flags=allow-oom
-- Make room for new frames: give up half of the retained samples and, as a last resort, a tenth of
-- the probabilities and the waterfall. ARGV: a block's overhead, and 1 if the broker is all but full.
if not meta('settings') then return end
local samples = counted('kept_bytes')
trim_frames(samples / 2)
-- A backlog is about to become samples that can be given up, so it costs no results.
if ARGV[2] ~= '1' or backlog_bytes() > 0 then return end
for _, part in ipairs({'detector_rows', 'model_rows', 'tiles'}) do
  local size = counted(part .. '_bytes')
  if size > samples then trim_series(part, 0.9 * size, ARGV[1]) end
end
