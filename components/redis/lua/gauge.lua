-- Returns the bytes in use, the limit past which writes are refused, and the number of replicas.
-- KEYS: any key of the server that is meant.
local info = redis.call('INFO', 'memory') .. redis.call('INFO', 'replication')
local function field(name) return string.match(info, '\n' .. name .. ':(%w+)') or '0' end
local limit = field('maxmemory_policy') == 'noeviction' and field('maxmemory') or '0'
return {field('used_memory') - field('mem_not_counted_for_evict'), limit, field('connected_slaves')}
