-- Short-lived trees, strings, closures and growing tables, beside a cache that turns over.
local function tree(depth)
  if depth == 0 then return {} end
  return { tree(depth - 1), tree(depth - 1) }
end

local function size(node)
  return node[1] and 1 + size(node[1]) + size(node[2]) or 1
end

local cache, total = {}, 0
for round = 1, 150 do
  assert(size(tree(11)) == 4095)
  local names = {}
  for i = 1, 1000 do
    local name = "item " .. round .. ":" .. i .. string.rep("-", i % 60)
    names[i] = name
    cache[(round * 7919 + i * 31) % 20000 + 1] = { name = name, length = function() return #name end }
  end
  total = total + #table.concat(names)
end
for _, entry in pairs(cache) do assert(entry.length() == #entry.name) end
print(total)
