-- Takes a lock and returns its fencing token, or 0 if it is held.
-- KEYS: the lock, the last token, the format. ARGV: owner, lease in milliseconds, format.
local last = tonumber(redis.call('GET', KEYS[2])) or 0
if not redis.call('SET', KEYS[1], ARGV[1], 'NX', 'PX', ARGV[2]) then return 0 end
-- The clock keeps tokens rising even if a failover loses the counter.
local now = redis.call('TIME')
local token = math.max(last + 1, now[1] * 1000000 + now[2])
redis.call('SET', KEYS[2], string.format('%d', token))
redis.call('SET', KEYS[3], ARGV[3], 'NX')
return token
