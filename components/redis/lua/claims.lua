-- Manages a consumer's claims. An entry that is pending for longer than the
-- timeout belongs to a dead consumer, so a live one keeps resetting that clock.
-- KEYS: the stream. ARGV: action, group, consumer, then the action's arguments.
local stream, action, group, consumer = KEYS[1], ARGV[1], ARGV[2], ARGV[3]

local function mine(id) return redis.call('XPENDING', stream, group, id, id, 1, consumer)[1] end

-- Each delivery is {id, fields, attempt}.
local deliveries = {}
local function deliver(pending, attempt)
  local entry = redis.call('XCLAIM', stream, group, consumer, 0, pending[1], 'RETRYCOUNT', attempt)[1]
  if entry then
    deliveries[#deliveries + 1] = {entry[1], entry[2], attempt}
  else
    redis.call('XACK', stream, group, pending[1]) -- the message has been deleted
  end
end

if action == 'keep' then -- ids...
  for i = 4, #ARGV do
    if mine(ARGV[i]) then redis.call('XCLAIM', stream, group, consumer, 0, ARGV[i], 'JUSTID') end
  end
elseif action == 'redeliver' or action == 'resume' then -- ids...; to resume is no new attempt
  for i = 4, #ARGV do
    local pending = mine(ARGV[i])
    if pending then deliver(pending, pending[4] + (action == 'resume' and 0 or 1)) end
  end
elseif action == 'reclaim' then -- timeout in milliseconds, limit
  for _, pending in ipairs(redis.call('XPENDING', stream, group, 'IDLE', ARGV[4], '-', '+', ARGV[5])) do
    deliver(pending, pending[4] + 1)
  end
elseif action == 'leave' then
  -- Claims that date from 1970 are reclaimed by the next consumer to look.
  repeat
    local page = redis.call('XPENDING', stream, group, '-', '+', 1000, consumer)
    for _, pending in ipairs(page) do
      redis.call('XCLAIM', stream, group, 'berth-handed-back', 0, pending[1], 'TIME', 1, 'JUSTID')
    end
  until #page < 1000
  redis.call('XGROUP', 'DELCONSUMER', stream, group, consumer)
elseif action == 'list' then -- returns only the IDs
  local from = '-'
  repeat
    local page = redis.call('XPENDING', stream, group, from, '+', 1000, consumer)
    for _, pending in ipairs(page) do
      deliveries[#deliveries + 1], from = pending[1], '(' .. pending[1]
    end
  until #page < 1000
end
return deliveries
