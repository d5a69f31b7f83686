-- This part of the plug-in is fixed. It reads a datagram as msgpack, and then shows each value by
-- its shape in the table `wire`, which is generated and put in front of this text.
--
--   wire.protocols[number]       a protocol's `name`, and in `kinds` the shape of each message
--   wire.not_frames[number]      the shape of a datagram that is not a frame
--   wire.control_payloads[kind]  the shape of a control payload
--   wire.shapes[name]            a shape, by its name in a display filter
--
-- A shape has a `label` and a `type`, which selects a function in `show`. Its `min` and `max` limit
-- a number or a length. A record has `fields`, of which the first `required` cannot be left off.
-- They follow its `kind` if it has one, and a later release may add to them unless it is `closed`.
-- A field has a `name` and a `shape`. It may be `nullable`, be a `list`, or have a `default`.
--
-- The code runs in Lua 5.2 and 5.4, so it uses no bit operators and no integer division.

-- The system and the user may each have a copy, and Wireshark refuses a protocol's second one.
for _, name in ipairs(Dissector.list()) do
  if name == "primed" then return end
end

set_plugin_info({version = wire.release, description = "The frames of the primed routing daemon"})

local MAX_DEPTH = 32 -- of arrays within arrays
local MAX_NESTING = 4 -- of our datagrams within the IP packets that our datagrams carry
local MAX_TEXT = 80 -- characters shown of a value that has no shape

----------------------------------------------------------------------------------------------------
-- msgpack
--
-- A value is read into a node, which has a `type`, and the offsets `start`, `body` and `stop` of
-- its first byte, of what follows its header, and of its end. The nodes that a fault interrupted
-- are marked `partial`, so that all that came before the fault can still be shown.

-- For each first byte from 0xc4 on: the type, and the size of its length (`count`) or its `body`.
local FORMATS = {
  [0xc4] = {"bin", count = 1}, [0xc5] = {"bin", count = 2}, [0xc6] = {"bin", count = 4},
  [0xc7] = {"ext", count = 1, body = 1}, [0xc8] = {"ext", count = 2, body = 1},
  [0xc9] = {"ext", count = 4, body = 1},
  [0xca] = {"float", body = 4}, [0xcb] = {"float", body = 8},
  [0xcc] = {"int", body = 1}, [0xcd] = {"int", body = 2},
  [0xce] = {"int", body = 4}, [0xcf] = {"int", body = 8},
  [0xd0] = {"int", body = 1, signed = true}, [0xd1] = {"int", body = 2, signed = true},
  [0xd2] = {"int", body = 4, signed = true}, [0xd3] = {"int", body = 8, signed = true},
  [0xd4] = {"ext", body = 2}, [0xd5] = {"ext", body = 3}, [0xd6] = {"ext", body = 5},
  [0xd7] = {"ext", body = 9}, [0xd8] = {"ext", body = 17},
  [0xd9] = {"str", count = 1}, [0xda] = {"str", count = 2}, [0xdb] = {"str", count = 4},
  [0xdc] = {"array", count = 2}, [0xdd] = {"array", count = 4},
  [0xde] = {"map", count = 2}, [0xdf] = {"map", count = 4},
}

local function format_of(byte)
  if byte < 0x80 then return {"int", value = byte} end
  if byte < 0x90 then return {"map", length = byte - 0x80} end
  if byte < 0xa0 then return {"array", length = byte - 0x90} end
  if byte < 0xc0 then return {"str", length = byte - 0xa0} end
  if byte == 0xc0 then return {"nil"} end
  if byte == 0xc2 or byte == 0xc3 then return {"bool", value = byte == 0xc3} end
  if byte >= 0xe0 then return {"int", value = byte - 0x100} end
  return FORMATS[byte]
end

-- Sets an integer's `value`. One of 8 bytes may be rounded there, so it also gets `exact`.
local function read_integer(node, range, signed)
  if range:len() == 8 then
    node.exact = signed and range:int64() or range:uint64()
    node.value = tonumber(tostring(node.exact))
  else
    node.value = signed and range:int() or range:uint()
  end
end

-- Reads the value at `start`, which must end by `limit`. Returns its node, and a fault if any.
local function read(tvb, start, limit, depth)
  if start >= limit then return nil, "truncated" end
  if depth > MAX_DEPTH then return nil, "Its arrays are nested too deeply" end
  local format = format_of(tvb(start, 1):uint())
  if not format then return nil, "It is not msgpack" end
  local body = start + 1 + (format.count or 0)
  if body > limit then return nil, "truncated" end
  local length = format.count and tvb(start + 1, format.count):uint() or format.length or 0
  local node = {type = format[1], value = format.value, start = start, body = body, stop = body}

  if node.type == "array" or node.type == "map" then
    node.items, node.length = {}, node.type == "map" and 2 * length or length
    while #node.items < node.length do
      local item, fault = read(tvb, node.stop, limit, depth + 1)
      if item then
        node.items[#node.items + 1], node.stop = item, item.stop
      end
      if fault then
        node.partial = true
        return node, fault
      end
    end
    return node
  end

  node.length = length + (format.body or 0)
  node.stop = body + node.length
  if node.stop > limit then
    if node.type ~= "bin" then return nil, "truncated" end
    node.stop, node.partial = limit, true
    return node, "truncated"
  end
  if node.type == "int" and format.body then
    read_integer(node, tvb(body, format.body), format.signed)
  end
  return node
end

local function whole(tvb, node) return tvb(node.start, node.stop - node.start) end

local function body_of(tvb, node) return tvb(node.body, node.stop - node.body) end

-- The integer at that place in an array, if there is one.
local function integer_at(node, index)
  local item = node.type == "array" and node.items[index]
  return item and item.type == "int" and item.value or nil
end

local function shortened(text)
  return #text > MAX_TEXT and text:sub(1, MAX_TEXT) .. "..." or text
end

-- Any value as text.
local function text_of(tvb, node)
  if node.items then
    local text = ""
    for index, item in ipairs(node.items) do
      if #text > MAX_TEXT then break end
      local separator = node.type == "map" and index % 2 == 0 and ": " or ", "
      text = text .. (index > 1 and separator or "") .. text_of(tvb, item)
    end
    return string.format(node.type == "map" and "{%s}" or "[%s]", shortened(text))
  end
  if node.type == "nil" then return "nil" end
  if node.value ~= nil then return tostring(node.exact or node.value) end
  if node.type == "float" then return tostring(body_of(tvb, node):float()) end
  local bytes = node.stop > node.body and tvb:raw(node.body, node.stop - node.body) or ""
  if node.type == "str" then return '"' .. shortened(bytes):gsub("[^ -~]", "?") .. '"' end
  local function hex(character) return string.format("%02x", character:byte()) end
  return shortened("0x" .. bytes:sub(1, MAX_TEXT):gsub(".", hex))
end

----------------------------------------------------------------------------------------------------
-- Fields

local primed = Proto("primed", "primed Mesh Routing")
local fields = {}

local function declare(kind, name, ...)
  fields[name] = ProtoField[kind](name, ...)
end

local function flag_name(shape, flag) return shape.name .. "." .. flag:gsub("-", "_") end

local protocol_names = {}
for number, protocol in pairs(wire.protocols) do protocol_names[number] = protocol.name end

for name, shape in pairs(wire.shapes) do
  shape.name = name
  if shape.type == "record" then
    declare("none", name, shape.label)
  elseif shape.type == "address" then -- a field has one type, so each family needs its own
    declare("ipv4", name, shape.label)
    declare("ipv6", name .. "6", shape.label)
  elseif shape.flags then
    declare(shape.width, name, shape.label, base.HEX)
    local mask = 1
    for _, flag in ipairs(shape.flags) do
      declare("bool", flag_name(shape, flag), flag, tonumber(shape.width:match("%d+")), nil, mask)
      mask = 2 * mask
    end
  elseif shape.type == "integer" then
    local names = name == "primed.frame.protocol" and protocol_names or nil
    declare(shape.width, name, shape.label, base.DEC, names)
  elseif shape.type == "uint64" or shape.type == "bool" then
    declare(shape.type, name, shape.label)
  else
    declare("bytes", name, shape.label)
  end
end
declare("ipv4", "primed.address", "Any IPv4 address")
declare("ipv6", "primed.address6", "Any IPv6 address")
declare("string", "primed.unknown", "Unknown")
declare("string", "primed.extra", "Extra field")
primed.fields = fields

local group, severity = expert.group, expert.severity
local experts = {
  malformed = ProtoExpert.new("primed.malformed", "Malformed", group.MALFORMED, severity.ERROR),
  truncated = ProtoExpert.new("primed.truncated", "Truncated", group.MALFORMED, severity.WARN),
  undecoded = ProtoExpert.new("primed.undecoded", "Undecoded", group.UNDECODED, severity.NOTE),
}
primed.experts = experts

----------------------------------------------------------------------------------------------------
-- Showing values
--
-- `datagram` holds the `tvb`, and gathers what is dealt with last: the `lines` of the Info column,
-- the `marks` of experts, and the IP `packets`. Each function in `show` adds one node to `tree`,
-- and may return the text that stands for it in a summary.

local show = {}

local NODE_TYPES = {
  record = "array", integer = "int", uint64 = "int", bool = "bool",
  address = "bin", bytes = "bin", packet = "bin", content = "bin",
}

local function mark(datagram, item, name, reason)
  item:add_proto_expert_info(experts[name], reason)
  datagram.marks[name] = true
end

local function show_malformed(datagram, tree, node, label, reason)
  local item = tree:add(whole(datagram.tvb, node), label .. ": " .. text_of(datagram.tvb, node))
  mark(datagram, item, "malformed", label .. " " .. reason)
end

local function show_unknown(datagram, tree, node, what)
  local text = text_of(datagram.tvb, node)
  local item = tree:add(fields["primed.unknown"], whole(datagram.tvb, node), text)
  mark(datagram, item, "undecoded", "Unknown " .. what)
  table.insert(datagram.lines, "Unknown " .. what)
end

local function within(limits, number)
  return number >= (limits.min or 0) and number <= (limits.max or math.huge)
end

local function show_value(datagram, tree, node, shape, ...)
  local expected = NODE_TYPES[shape.type]
  if node.type ~= expected then
    return show_malformed(datagram, tree, node, shape.label, "is not of type " .. expected)
  end
  if expected == "bin" and not within(shape, node.length) then
    return show_malformed(datagram, tree, node, shape.label, "has the wrong length")
  end
  if expected == "bin" and node.partial and shape.type ~= "content" then
    tree:add(whole(datagram.tvb, node), shape.label .. " (truncated)")
    return
  end
  return show[shape.type](datagram, tree, node, shape, ...)
end

-- Reads the one value that fills `start` to `limit`, and passes its node to `display`.
local function show_encoded(datagram, tree, start, limit, display)
  local node, fault = read(datagram.tvb, start, limit, 1)
  if node then display(node) end
  if fault == "truncated" then
    if not datagram.marks.truncated then mark(datagram, tree, "truncated", "It ends too soon") end
  elseif fault then
    mark(datagram, tree, "malformed", fault)
  elseif node.stop < limit then
    local item = tree:add(datagram.tvb(node.stop, limit - node.stop), "Trailing bytes")
    mark(datagram, item, "malformed", "Bytes follow its end")
  end
end

-- Returns the item, and the value's text. A flag that is set has a name in that text.
local function add_integer(datagram, tree, range, value, shape)
  local item = tree:add(fields[shape.name], range, value)
  if not shape.flags then return item, tostring(value) end
  local set, rest = {}, value
  for _, flag in ipairs(shape.flags) do
    item:add(fields[flag_name(shape, flag)], range, value)
    if rest % 2 == 1 then table.insert(set, flag) end
    rest = math.floor(rest / 2)
  end
  if rest > 0 then mark(datagram, item, "undecoded", "Unknown flags") end
  if #set == 0 then return item end
  item:append_text(" (" .. table.concat(set, ", ") .. ")")
  return item, table.concat(set, "+")
end

function show.integer(datagram, tree, node, shape)
  if not within(shape, node.value) then
    return show_malformed(datagram, tree, node, shape.label, "is out of range")
  end
  local _, text = add_integer(datagram, tree, whole(datagram.tvb, node), node.value, shape)
  return text
end

function show.uint64(datagram, tree, node, shape)
  local value = node.value >= 0 and UInt64.new(node.exact or node.value)
  if not value or value > UInt64.fromhex(shape.max) then
    return show_malformed(datagram, tree, node, shape.label, "is out of range")
  end
  tree:add(fields[shape.name], whole(datagram.tvb, node), value)
  return tostring(value)
end

function show.bool(datagram, tree, node, shape)
  tree:add(fields[shape.name], whole(datagram.tvb, node), node.value)
  return node.value
end

function show.bytes(datagram, tree, node, shape)
  tree:add(fields[shape.name], body_of(datagram.tvb, node))
end

function show.address(datagram, tree, node, shape)
  local range = body_of(datagram.tvb, node)
  if node.length ~= 4 and node.length ~= 16 then
    local item = tree:add(range, shape.label .. ": " .. text_of(datagram.tvb, node))
    return mark(datagram, item, "undecoded", "The address is neither IPv4 nor IPv6")
  end
  local suffix = node.length == 16 and "6" or ""
  tree:add(fields[shape.name .. suffix], range)
  tree:add(fields["primed.address" .. suffix], range):set_hidden()
  return tostring(node.length == 16 and range:ipv6() or range:ipv4())
end

-- A message or a control payload. `kinds` has the shapes that it may take.
local function show_message(datagram, tree, node, kinds, what)
  local kind = integer_at(node, 1)
  if kinds[kind] then
    show.record(datagram, tree, node, wire.shapes[kinds[kind]])
  elseif kind then
    show_unknown(datagram, tree, node, what .. " of kind " .. text_of(datagram.tvb, node.items[1]))
  elseif not node.partial then
    show_malformed(datagram, tree, node, what, "does not begin with its kind")
  end
end

function show.packet(datagram, tree, node, shape)
  local range = body_of(datagram.tvb, node)
  local item = tree:add(fields[shape.name], range)
  local version = node.length > 0 and range:bitfield(0, 4)
  if version == 9 then -- the first byte of a short msgpack array
    show_encoded(datagram, item, node.body, node.stop, function(payload)
      show_message(datagram, item, payload, wire.control_payloads, "control payload")
    end)
  elseif (version == 4 or version == 6) and node.length >= 20 then
    table.insert(datagram.packets, {range = range, item = item, version = version})
  else
    mark(datagram, item, "undecoded", "It is neither an IP packet nor a control payload")
  end
end

local function show_frame(datagram, tree, node)
  local version, protocol = integer_at(node, 1), integer_at(node, 2)
  if version and version ~= wire.version then
    show_unknown(datagram, tree, node, "version " .. text_of(datagram.tvb, node.items[1]))
  elseif protocol and not wire.protocols[protocol] then
    show_unknown(datagram, tree, node, "protocol " .. text_of(datagram.tvb, node.items[2]))
  else
    show_value(datagram, tree, node, wire.shapes["primed.frame"])
  end
end

function show.content(datagram, tree, node, shape, siblings)
  local item = tree:add(fields[shape.name], body_of(datagram.tvb, node))
  show_encoded(datagram, item, node.body, node.stop, function(content)
    if siblings.handshake.value == true then
      show_value(datagram, item, content, wire.shapes["primed.handshake"])
    else
      show_frame(datagram, item, content)
    end
  end)
end

local function show_list(datagram, tree, node, field, siblings)
  if node.type ~= "array" then
    return show_malformed(datagram, tree, node, field.name, "is not of type array")
  end
  local list = tree:add(whole(datagram.tvb, node), field.name .. ": " .. node.length)
  if not within(field.list, node.length) then
    mark(datagram, list, "malformed", field.name .. " has the wrong number of items")
  end
  for index = 1, math.min(#node.items, field.list.max or #node.items) do
    if field.shape then
      show_value(datagram, list, node.items[index], wire.shapes[field.shape])
    else
      local protocol = wire.protocols[siblings.protocol.value]
      show_message(datagram, list, node.items[index], protocol and protocol.kinds or {}, "message")
    end
  end
end

local function show_field(datagram, tree, node, field, siblings)
  if node.type == "nil" and field.nullable then
    tree:add(whole(datagram.tvb, node), field.name .. ": nil")
  elseif field.list then
    show_list(datagram, tree, node, field, siblings)
  else
    return show_value(datagram, tree, node, wire.shapes[field.shape], siblings)
  end
end

-- A field that was left off still has a value, which a filter should find.
local function show_default(datagram, tree, record, field)
  local shape, range = wire.shapes[field.shape], datagram.tvb(record.start, 0)
  if shape.type == "integer" then
    add_integer(datagram, tree, range, field.default, shape):set_generated()
  else
    local value = shape.type == "uint64" and UInt64.new(field.default) or field.default
    tree:add(fields[shape.name], range, value):set_generated()
  end
end

local function summary_of(shape, texts)
  local words = {}
  if texts.source then table.insert(words, texts.source) end
  if texts.source and texts.destination then table.insert(words, ">") end
  if texts.destination then table.insert(words, texts.destination) end
  for _, field in ipairs(shape.fields) do
    local text = field.summary and texts[field.name]
    if text then table.insert(words, text == true and field.name or field.name .. "=" .. text) end
  end
  return #words > 0 and " " .. table.concat(words, " ") or ""
end

-- Besides the messages, these have a line in the Info column.
local LISTED = {["primed.handshake"] = true}
for _, name in pairs(wire.not_frames) do LISTED[name] = true end

function show.record(datagram, tree, node, shape)
  local item = tree:add(fields[shape.name], whole(datagram.tvb, node))
  local line = (shape.kind or LISTED[shape.name]) and #datagram.lines + 1
  if line then datagram.lines[line] = shape.label end -- ahead of the lines of what it holds
  local skipped = shape.kind and 1 or 0
  local count, nodes, texts = node.length - skipped, {}, {}
  if count < shape.required or (shape.closed and count > shape.required) then
    mark(datagram, item, "malformed", shape.label .. " has the wrong number of fields")
  end

  for index, field in ipairs(shape.fields) do
    nodes[field.name] = node.items[skipped + index]
    if nodes[field.name] then
      texts[field.name] = show_field(datagram, item, nodes[field.name], field, nodes)
    elseif field.default ~= nil and index > count and count >= shape.required then
      show_default(datagram, item, node, field)
    end
  end
  for index = skipped + #shape.fields + 1, #node.items do
    local extra = node.items[index]
    item:add(fields["primed.extra"], whole(datagram.tvb, extra), text_of(datagram.tvb, extra))
  end
  if #node.items > skipped + #shape.fields and not shape.closed then
    mark(datagram, item, "undecoded", shape.label .. " has extra fields")
  end

  if line then
    datagram.lines[line] = shape.label .. summary_of(shape, texts)
    item:set_text(datagram.lines[line])
  end
end

----------------------------------------------------------------------------------------------------
-- The dissector

local IP = {[4] = Dissector.get("ip"), [6] = Dissector.get("ipv6")}
local nesting = 0

-- The fences keep our text in the columns, and the packet's own dissectors write after it.
local function show_carried(datagram, packet, pinfo, root)
  if nesting >= MAX_NESTING then
    return mark(datagram, packet.item, "undecoded", "The packets are nested too deeply")
  end
  pinfo.cols.protocol:append("/")
  pinfo.cols.protocol:fence()
  pinfo.cols.info:append(" | ")
  pinfo.cols.info:fence()
  nesting = nesting + 1
  -- Wireshark marks a bad packet itself, and then raises an error that would end our work too.
  pcall(function() IP[packet.version]:call(packet.range:tvb(), pinfo, root) end)
  nesting = nesting - 1
end

function primed.dissector(tvb, pinfo, root)
  local datagram = {tvb = tvb, lines = {}, marks = {}, packets = {}}
  local tree = root:add(primed, tvb(0, tvb:len()))
  show_encoded(datagram, tree, 0, tvb:len(), function(node)
    local layout = integer_at(node, 1) == wire.version and wire.not_frames[integer_at(node, 2)]
    if layout then
      show.record(datagram, tree, node, wire.shapes[layout])
    else
      show_frame(datagram, tree, node)
    end
  end)

  local info = {#datagram.lines > 0 and table.concat(datagram.lines, ", ") or "Frame"}
  if datagram.marks.malformed then table.insert(info, "[Malformed]") end
  if datagram.marks.truncated then table.insert(info, "[Truncated]") end
  pinfo.cols.protocol:set("primed")
  pinfo.cols.info:set(table.concat(info, " "))
  for _, packet in ipairs(datagram.packets) do show_carried(datagram, packet, pinfo, root) end
  return tvb:len()
end

-- This also offers the dissector in "Decode As", for other ports.
for _, port in ipairs(wire.ports) do DissectorTable.get("udp.port"):add(port, primed) end
