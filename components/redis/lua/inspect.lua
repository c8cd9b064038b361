-- KEYS: the stream. ARGV: action, then its arguments.
local stream, action = KEYS[1], ARGV[1]
if redis.call('EXISTS', stream) == 0 then return {} end
local groups = redis.call('XINFO', 'GROUPS', stream)

-- Redis 6 does not report a group's lag, nor does Redis 7 once a message has
-- been deleted. Counting holds up the server, so it stops at 100,000.
local function countAfter(id)
  if id == '0-0' then return redis.call('XLEN', stream) end
  local count = 0
  repeat
    local page = redis.call('XRANGE', stream, '(' .. id, '+', 'COUNT', 500)
    count = count + #page
    if #page > 0 then id = page[#page][1] end
  until #page < 500 or count >= 100000
  return count
end

local result = {}
if action == 'groups' then -- returns {name, unread, pending} for each
  for i, info in ipairs(groups) do
    local unread = info[12] and math.min(info[12], redis.call('XLEN', stream)) or countAfter(info[8])
    result[i] = {info[2], unread, info[6]}
  end
elseif action == 'remove' then -- ids...
  for i = 2, #ARGV do
    redis.call('XDEL', stream, ARGV[i])
    for _, info in ipairs(groups) do redis.call('XACK', stream, info[2], ARGV[i]) end
  end
end
return result
