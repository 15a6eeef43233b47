#!lua flags=allow-oom
-- Give up half of the retained samples, to make room for new ones.
-- Results are held to their limits too: a full broker takes no frame, so no commit would apply a
-- limit that has been lowered. ARGV: a block's overhead, the most bytes of rows, and of tiles.
if not meta('settings') then return end
trim_frames(counted('kept_bytes') / 2)
trim_series('detector_rows', tonumber(ARGV[2]), ARGV[1])
trim_series('model_rows', tonumber(ARGV[2]), ARGV[1])
trim_series('tiles', tonumber(ARGV[3]), ARGV[1])
