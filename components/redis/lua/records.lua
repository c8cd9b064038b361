-- Returns key, record, key, record... for a range of an index.
-- KEYS: the table's hash, the index. ARGV: range command, from, to, limit.
local found = {}
for _, key in ipairs(redis.call(ARGV[1], KEYS[2], ARGV[2], ARGV[3], 'LIMIT', 0, ARGV[4])) do
  local stored = redis.call('HGET', KEYS[1], key)
  if stored then
    found[#found + 1] = key
    found[#found + 1] = stored
  end
end
return found
