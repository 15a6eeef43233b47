#!lua flags=allow-oom
-- Give up half of the retained samples, to make room for new ones.
if meta('settings') then trim_frames(counted('kept_bytes') / 2) end
