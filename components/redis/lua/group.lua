-- Creates, keeps or removes a consumer group.
-- KEYS: the stream. ARGV: action, group, the ID to start after, lease in milliseconds or 0.
--
-- A transient group has a consumer named for its lease. Once that consumer has
-- been idle for so long, whoever trims the stream removes the group.
local stream, action, group, start, lease = KEYS[1], ARGV[1], ARGV[2], ARGV[3], ARGV[4]
local LEASE, HOUR = 'berth-lease-', 3600000

-- A script that has written is not stopped by maxmemory, and a full Redis needs its consumers.
redis.pcall('XDEL', stream, '0-0')
if action == 'create' then
  local made = redis.pcall('XGROUP', 'CREATE', stream, group, start, 'MKSTREAM')
  if made.err and not string.find(made.err, 'BUSYGROUP') then return made end
elseif redis.call('EXISTS', stream) == 0 then
  return 0
elseif action == 'remove' then
  return redis.call('XGROUP', 'DESTROY', stream, group)
end

-- Each consumer has a new name, so those that were killed would pile up.
for _, info in ipairs(redis.call('XINFO', 'CONSUMERS', stream, group)) do
  local name, pending, idle = info[2], info[4], info[6]
  if pending == 0 and (idle > HOUR or string.sub(name, 1, #LEASE) == LEASE) then
    redis.call('XGROUP', 'DELCONSUMER', stream, group, name)
  end
end
if lease ~= '0' then redis.call('XGROUP', 'CREATECONSUMER', stream, group, LEASE .. lease) end
return 0
