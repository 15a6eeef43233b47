#!lua flags=allow-oom
-- End the wait for frames on some streams. KEYS: each stream's `wake`.
local ids = {}
for i, name in ipairs(KEYS) do ids[i] = wake(name) end
return ids
