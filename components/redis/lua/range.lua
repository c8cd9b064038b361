-- Lists a range. Returns how it ended, the bound to go on from, and then name, value, ETag and TTL for each key.
-- KEYS: the index's state, names and expiries.
-- ARGV: what goes before each name, walk's skip, separator, from and to, the most keys, bytes and steps.
if redis.call('GET', KEYS[1]) ~= 'ready' then return {'unindexed', ''} end
local reply, room, bytes = {'end', ''}, tonumber(ARGV[6]), tonumber(ARGV[7])
local from = walk(KEYS[2], tonumber(ARGV[2]), ARGV[3], ARGV[4], ARGV[5], tonumber(ARGV[8]), function(name)
  local fields = redis.call('HMGET', ARGV[1] .. name, 'data', 'version')
  if not fields[1] then -- it has expired
    redis.call('ZREM', KEYS[2], name)
    redis.call('ZREM', KEYS[3], name)
  elseif room <= 0 or bytes < 0 then
    reply[1] = 'more'
    return false
  else
    room, bytes = room - 1, bytes - #fields[1]
    for _, part in ipairs({name, fields[1], fields[2] or '', redis.call('PTTL', ARGV[1] .. name)}) do reply[#reply + 1] = part end
  end
  return true
end)
if from then reply[1], reply[2] = 'tired', from end
return reply
