-- Size each table's columns for an A4 page, from the length of what they hold.
local LINE = FORMAT == "docx" and 120 or 112 -- characters of table text across the page
local WIDEST = FORMAT == "docx" and 112 or 130
local PADDING = 2.6
local INDENT = 2.4
local LONGEST_WORD = 25 -- a longer one may break

local function rows_of(tbl)
  local rows = tbl.head.rows:clone()
  for _, body in ipairs(tbl.bodies) do
    rows:extend(body.head)
    rows:extend(body.body)
  end
  return rows
end

-- Roughly, in widths of a digit.
local function length(text)
  local _, narrow = text:gsub("[ijlrtf .,()]", "")
  local _, broad = text:gsub("[A-Zmw%%]", "")
  return pandoc.layout.real_length(text) - 0.35 * narrow + 0.45 * broad
end

-- The width that each column needs for its longest word, and the width that it would like.
local function measure(tbl)
  local least, most, taken_until = {}, {}, {}
  for column = 1, #tbl.colspecs do
    least[column], most[column] = PADDING + 1, PADDING + 1
  end
  for number, row in ipairs(rows_of(tbl)) do
    local column, in_head = 1, number <= #tbl.head.rows
    for _, cell in ipairs(row.cells) do
      while (taken_until[column] or 0) >= number do
        column = column + 1
      end
      -- One row may stand for all those of a long table.
      local text = cell.attributes.widest or pandoc.utils.stringify(cell.contents)
      if cell.alignment == "AlignRight" and not in_head and length(text) <= LONGEST_WORD then
        -- Keep a number or an interval on one line.
        cell.contents = cell.contents:walk({ Space = function() return pandoc.Str("\u{a0}") end })
        text = text:gsub(" ", ".")
      end
      if cell.col_span == 1 and least[column] then
        local bold = (in_head or cell.classes:includes("group")) and 1.1 or 1
        local padding = PADDING + (cell.classes:includes("indented") and INDENT or 0)
        for word in text:gmatch("[^ ]+") do
          local needed = math.min(length(word), LONGEST_WORD) * bold + padding
          least[column] = math.max(least[column], needed)
        end
        most[column] = math.max(most[column], least[column], length(text) * bold + padding)
      end
      for _ = 1, cell.col_span do
        taken_until[column] = number + cell.row_span - 1
        column = column + 1
      end
    end
  end
  return least, most
end

local function sum(values)
  local total = 0
  for _, value in ipairs(values) do
    total = total + value
  end
  return total
end

-- The table with only these columns.
local function part(tbl, columns)
  local function pick(list)
    return columns:map(function(column) return list[column] end)
  end
  local copy = tbl:walk({})
  copy.colspecs = pick(copy.colspecs)
  for _, row in ipairs(rows_of(copy)) do
    row.cells = pick(row.cells)
  end
  return copy
end

local function sized(tbl)
  local least, most = measure(tbl)
  local line = math.max(LINE, sum(least))
  -- typst sets a table that is too wide in smaller type.
  tbl.attributes.scale = string.format("%.3f", LINE / line)
  if FORMAT == "docx" then
    -- Where there is room, allow for a reader whose fonts are broader.
    line = math.max(LINE / 1.35, sum(least))
  end
  local share = math.min(1, (line - sum(least)) / math.max(sum(most) - sum(least), 1e-9))
  for column, spec in ipairs(tbl.colspecs) do
    spec[2] = (least[column] + share * (most[column] - least[column])) / line
  end
  return tbl
end

-- A table far too wide continues underneath, with its first column repeated.
function Table(tbl)
  local least = measure(tbl)
  local has_spans = rows_of(tbl):find_if(function(row) return #row.cells ~= #least end)
  if sum(least) <= WIDEST or has_spans then
    return sized(tbl)
  end
  local parts, columns, width = pandoc.Blocks({}), pandoc.List({ 1 }), least[1]
  for column = 2, #least do
    if width + least[column] > 0.8 * LINE and #columns > 1 then
      parts:insert(sized(part(tbl, columns)))
      columns, width = pandoc.List({ 1 }), least[1]
    end
    columns:insert(column)
    width = width + least[column]
  end
  parts:insert(sized(part(tbl, columns)))
  return parts
end
