-- Renews a lock, or with a lease of 0 ends it. Returns a LockStatus.
-- KEYS: the lock. ARGV: owner, lease in milliseconds.
local owner = redis.call('GET', KEYS[1])
if not owner then return 1 end
if owner ~= ARGV[1] then return 2 end
redis.call('PEXPIRE', KEYS[1], ARGV[2])
return 0
