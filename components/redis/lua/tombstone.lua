-- Notes that a group has been removed. KEYS: its tombstone. ARGV: how long to keep that, in milliseconds.
-- The deletion lets the write past maxmemory, since removing a group is a way to free memory.
redis.call('DEL', KEYS[1])
return redis.call('SET', KEYS[1], '', 'PX', ARGV[1])
