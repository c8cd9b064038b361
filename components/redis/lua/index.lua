-- Builds the index of a store's keys. From 'begin' on, commits keep it up too.
-- KEYS: the index's state, names and expiries, and the format.
-- ARGV: action, what goes before each name, the format that has indexes, then names.
local action, state = ARGV[1], redis.call('GET', KEYS[1])
if action == 'begin' then
  if (tonumber(redis.call('GET', KEYS[4])) or 0) < tonumber(ARGV[3]) then redis.call('SET', KEYS[4], ARGV[3]) end
  redis.call('SET', KEYS[1], 'building', 'NX')
elseif action == 'end' then
  -- If Redis has lost its data meanwhile, the next listing starts again.
  if state then redis.call('SET', KEYS[1], 'ready') end
else
  local clock = redis.call('TIME')
  for i = 4, #ARGV do
    local left = redis.call('PTTL', ARGV[2] .. ARGV[i])
    if left ~= -2 then redis.call('ZADD', KEYS[2], 0, ARGV[i]) end
    if left >= 0 then redis.call('ZADD', KEYS[3], string.format('%d', clock[1] * 1000 + 1000 + left), ARGV[i]) end
  end
end
return 0
