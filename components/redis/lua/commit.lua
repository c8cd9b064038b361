-- Commits a batch. Redis cannot roll a script back, so nothing is written until
-- every condition has held and every key is known to be of the right type.
--
-- ARGV is a run of operations, each a name and then the arguments of the
-- function of that name below. Each takes the next of KEYS; record and index take
-- three, and finishing, unindexed and listing none.
-- Booleans are '1' or '0'. A function returns the reason if it refuses.
local PUT, DELETE = '0', '1'
local CONFLICT = {'conflict'}

local writes, nextKey = {}, 0
local function write(...) writes[#writes + 1] = {...} end
local function takeKey()
  nextKey = nextKey + 1
  return KEYS[nextKey]
end

-- What each key will hold after the operations so far.
local items, records, streams = {}, {}, {}

local function mark(ttl)
  local key = takeKey()
  if items[key] or redis.call('EXISTS', key) == 1 then return {'duplicate'} end
  items[key] = {}
  write('SET', key, '', 'PX', ttl)
end

-- Dapr's layout is a hash of data and version. A plain string is read too, with no ETag.
local function loadItem(key)
  local fields = redis.pcall('HMGET', key, 'data', 'version')
  if not fields.err then return {data = fields[1], version = fields[1] and fields[2] or ''} end
  local plain = redis.pcall('GET', key)
  if type(plain) == 'string' then return {data = plain, version = '', plain = true} end
  if not string.find(plain.err, 'WRONGTYPE') then error(plain) end
end

-- The index of the store whose operations follow, and every index so far. See ranges.go.
local current, indexes = nil, {}
local function index(base)
  current = {state = takeKey(), names = takeKey(), expiries = takeKey(), base = base}
  indexes[#indexes + 1] = current
end
local function unindexed() current = nil end

-- Returns the key's name in the index, if there is one to keep up.
local function indexedName(key)
  if not current then return end
  if current.kept == nil then current.kept = redis.call('EXISTS', current.state) == 1 end
  return current.kept and string.sub(key, #current.base + 1)
end

local function noteExpiry(name, ttl)
  current.now = current.now or redis.call('TIME')[1] * 1000
  write('ZADD', current.expiries, string.format('%d', current.now + 1000 + ttl), name)
  current.added = (current.added or 0) + 1
end

-- Each key that is given an expiry pays for dropping two that have expired.
local function sweep(from)
  for _, name in ipairs(redis.call('ZRANGEBYSCORE', from.expiries, '-inf', string.format('%d', from.now), 'LIMIT', 0, 2 * from.added)) do
    if not items[from.base .. name] then
      write('ZREM', from.expiries, name)
      if redis.call('EXISTS', from.base .. name) == 0 then write('ZREM', from.names, name) end
    end
  end
end

local function listing(base, skip, separator, from, to, count, digest)
  if redis.call('GET', current.state) ~= 'ready' then return CONFLICT end
  local found = {}
  walk(current.names, tonumber(skip), separator, from, to, math.huge, function(name)
    if redis.call('EXISTS', base .. name) == 1 then found[#found + 1] = #name .. ':' .. name end
    return #found <= tonumber(count)
  end)
  if redis.sha1hex(table.concat(found)) ~= digest then return CONFLICT end
end

local function state(kind, value, ttl, etag, mustBeNew, seen, seenETag, seenValue)
  local key = takeKey()
  local item = items[key] or loadItem(key)
  if not item then return {'type', key} end
  items[key] = item
  if etag ~= '' and etag ~= item.version then return CONFLICT end
  if item.data and (mustBeNew == '1' or seen == 'absent') then return CONFLICT end
  -- Versions restart at 1 when a key is deleted, so the value is compared too.
  if seen == 'found' and (item.version ~= seenETag or item.data ~= seenValue) then return CONFLICT end

  if kind == DELETE then
    write('DEL', key)
    items[key] = {version = ''}
    local name = indexedName(key)
    if name then write('ZREM', current.names, name) end
  elseif kind == PUT then
    if item.plain then
      if ttl == '0' then ttl = string.format('%d', redis.call('PTTL', key)) end
      write('DEL', key)
    end
    local version = string.format('%d', (tonumber(item.version) or 0) + 1)
    write('HSET', key, 'data', value, 'version', version)
    if ttl == '-1' then write('PERSIST', key) elseif ttl ~= '0' then write('PEXPIRE', key, ttl) end
    items[key] = {data = value, version = version}
    local expires = tonumber(ttl) > 0
    local name = (expires or not item.data) and indexedName(key)
    if name then write('ZADD', current.names, 0, name) end
    if name and expires then noteExpiry(name, ttl) end
  end
end

local function parseRecord(stored)
  if not stored then return {due = '0'} end
  local due, length, start = string.match(stored, '^(%d+):(%d+):()')
  return {due = due, revision = string.sub(stored, start, start + length - 1)}
end

local function record(kind, key, stored, ifRevision, ifAbsent, ifNotDue)
  local hash, order, dueIndex = takeKey(), takeKey(), takeKey()
  records[hash] = records[hash] or {}
  local old = records[hash][key] or parseRecord(redis.call('HGET', hash, key))
  if ifAbsent == '1' and old.revision then return CONFLICT end
  if ifRevision ~= '' and ifRevision ~= old.revision then return CONFLICT end
  if ifNotDue == '1' then
    local now = redis.call('TIME')
    if tonumber(old.due) <= now[1] * 1000 + now[2] / 1000 then return CONFLICT end
  end

  local new = old
  if kind == PUT then
    new = parseRecord(stored)
    write('HSET', hash, key, stored)
    if not old.revision then write('ZADD', order, 0, key) end
  elseif kind == DELETE and old.revision then
    new = parseRecord(nil)
    write('HDEL', hash, key)
    write('ZREM', order, key)
  end
  if new.due ~= old.due then
    if new.due == '0' then write('ZREM', dueIndex, key) else write('ZADD', dueIndex, new.due, key) end
  end
  records[hash][key] = new
end

local function isStream(key)
  streams[key] = streams[key] or redis.call('TYPE', key).ok
  return not items[key] and (streams[key] == 'stream' or streams[key] == 'none')
end

local function publish(data, metadata)
  local key = takeKey()
  if not isStream(key) then return {'type', key} end
  if metadata == '' then
    write('XADD', key, '*', 'data', data)
  else
    write('XADD', key, '*', 'data', data, 'metadata', metadata)
  end
end

local function ack(group, id)
  local key = takeKey()
  if not isStream(key) then return {'type', key} end
  write('XACK', key, group, id)
end

-- The acknowledgement that is a condition too. XACK tests it, so it goes before the other writes.
-- Any further ones are tested without being made.
local ending
local function ends(group, id)
  local key = takeKey()
  if not isStream(key) then return {'type', key} end
  if not ending then
    ending = {'XACK', key, group, id}
  elseif redis.pcall('XPENDING', key, group, id, id, 1)[1] then
    write('XACK', key, group, id)
  else
    return {'acknowledged'}
  end
end

-- Redis lets a script that has written go past maxmemory. No entry has this ID.
local function finishing() redis.pcall('XDEL', KEYS[1], '0-0') end

-- The APPEND changes nothing, but gives a WAIT after a refused batch a write to wait for.
local function stamp(format)
  local key = takeKey()
  if not redis.call('SET', key, format, 'NX') then redis.call('APPEND', key, '') end
end

local i = 1
while i <= #ARGV do
  local name, operation, arity = ARGV[i]
  if name == 'state' then operation, arity = state, 8
  elseif name == 'record' then operation, arity = record, 6
  elseif name == 'mark' then operation, arity = mark, 1
  elseif name == 'publish' then operation, arity = publish, 2
  elseif name == 'index' then operation, arity = index, 1
  elseif name == 'unindexed' then operation, arity = unindexed, 0
  elseif name == 'listing' then operation, arity = listing, 7
  elseif name == 'ends' then operation, arity = ends, 2
  elseif name == 'finishing' then operation, arity = finishing, 0
  elseif name == 'stamp' then operation, arity = stamp, 1
  else operation, arity = ack, 2 end
  local refusal = operation(unpack(ARGV, i + 1, i + arity))
  if refusal then return refusal end
  i = i + 1 + arity
end

for _, each in ipairs(indexes) do
  if each.added then sweep(each) end
end
if ending and redis.call(unpack(ending)) == 0 then return {'acknowledged'} end
for _, command in ipairs(writes) do redis.call(unpack(command)) end
return {'ok'}
