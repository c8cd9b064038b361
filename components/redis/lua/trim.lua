-- Trims a stream and returns its length and its number of groups.
-- KEYS: the stream. ARGV: retention, maxBacklog, maxLenApprox, streamTTL, and how long
-- the caller has been in touch with Redis; times in milliseconds.
local stream = KEYS[1]
local retention, maxBacklog, maxLen, streamTTL = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3]), tonumber(ARGV[4])
if redis.call('TYPE', stream).ok ~= 'stream' then return {0, 0} end
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

-- Dapr's two options apply whether or not a message has been read.
if maxLen > 0 then redis.call('XTRIM', stream, 'MAXLEN', '~', maxLen) end
if streamTTL > 0 then redis.call('XTRIM', stream, 'MINID', '~', string.format('%d', math.max(now - streamTTL, 0))) end

-- The least ID to keep, as time and sequence. A full topic does not wait out the retention.
local keepTime, keepSeq = math.max(now - retention + 1, 0), 0
if redis.call('XLEN', stream) >= maxBacklog then keepTime = math.huge end
local function keep(id, offset)
  local time, seq = string.match(id, '(%d+)-(%d+)')
  time, seq = tonumber(time), tonumber(seq) + offset
  if time < keepTime or (time == keepTime and seq < keepSeq) then keepTime, keepSeq = time, seq end
end

-- See group.lua. After an outage every lease has lapsed, so consumers get as long again to come back.
local function lapsed(group)
  for _, info in ipairs(redis.call('XINFO', 'CONSUMERS', stream, group)) do
    local lease = tonumber(string.match(info[2], '^berth%-lease%-(%d+)$'))
    if lease then return math.min(info[6], tonumber(ARGV[5])) > lease end
  end
end

local groups = 0
for _, info in ipairs(redis.call('XINFO', 'GROUPS', stream)) do
  local name, pending, lastDelivered = info[2], info[6], info[8]
  if lapsed(name) then
    redis.call('XGROUP', 'DESTROY', stream, name)
  else
    groups = groups + 1
    keep(lastDelivered, 1)
    if pending > 0 then keep(redis.call('XPENDING', stream, name, '-', '+', 1)[1][1], 0) end
  end
end
if groups > 0 then redis.call('XTRIM', stream, 'MINID', string.format('%d-%d', keepTime, keepSeq)) end
return {redis.call('XLEN', stream), groups}
