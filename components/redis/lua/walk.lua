-- Walks an index of key names, between two bounds of ZRANGEBYLEX. A name that
-- has the separator after its first skip bytes is passed over, with all that
-- start as it does. It stops when visit returns false. After so many steps it
-- stops too, and returns the bound to go on from.
local function walk(names, skip, separator, from, to, steps, visit)
  local size = 64
  while steps > 0 do
    local page = redis.call('ZRANGEBYLEX', names, from, to, 'LIMIT', 0, size)
    if #page == 0 then return end
    size = 64
    for _, name in ipairs(page) do
      steps, from = steps - 1, '(' .. name
      local _, last = string.find(name, separator, skip + 1, true)
      if last and separator ~= '' then
        from, size = '[' .. string.sub(name, 1, last - 1) .. string.char(string.byte(name, last) + 1), 2
        break
      elseif not visit(name) then
        return
      end
    end
  end
  return from
end

