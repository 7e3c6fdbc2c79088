-- Hand the page's classes to the functions of the same name in report.typ.
local styled = pandoc.List({ "byline", "caption", "legend", "opening", "picture", "warnings" })
local row_styles = { group = "strong", indented = "pad(left: 1.2em)" }
local PAGE_PIXELS = 600
local MOST_ROWS_MEASURED = 40

local function call(opening, blocks)
  local wrapped = pandoc.Blocks(pandoc.RawBlock("typst", "#" .. opening .. "["))
  wrapped:extend(blocks)
  wrapped:insert(pandoc.RawBlock("typst", "]"))
  return wrapped
end

local function Div(div)
  local class = div.classes[1]
  if class == "contents" then
    return pandoc.RawBlock("typst", "#contents()")
  elseif class == "new-page" then
    return pandoc.RawBlock("typst", "#pagebreak(weak: true)")
  end
  return styled:includes(class) and call(class, div.content) or div.content
end

local function Table(tbl)
  local scale = tbl.attributes.scale
  tbl.attr = pandoc.Attr()
  for _, row in ipairs(tbl.head.rows) do
    for _, cell in ipairs(row.cells) do
      cell.contents = call("strong", cell.contents)
    end
  end
  local long = false
  for _, body in ipairs(tbl.bodies) do
    for number, row in ipairs(body.body) do
      local name = row.cells[1]
      long = long or number > MOST_ROWS_MEASURED or (name ~= nil and name.attributes.widest ~= nil)
      if name and row_styles[name.classes[1]] then
        name.contents = call(row_styles[name.classes[1]], name.contents)
      end
    end
  end
  tbl.classes:insert("typst:no-figure")
  local blocks = pandoc.Blocks(call(string.format("tabular(%s, %s)", scale, long), { tbl }))
  if #tbl.caption.long > 0 then
    return call("caption", tbl.caption.long) .. blocks
  end
  return blocks
end

local function Span(span)
  if span.classes[1] == "whole" then
    return { pandoc.RawInline("typst", "#box["), pandoc.Span(span.content), pandoc.RawInline("typst", "];") }
  end
end

local function Image(image)
  image.attributes.height = nil
  if (tonumber(image.attributes.width) or 0) > PAGE_PIXELS then
    image.attributes.width = "100%"
  end
  return image
end

-- All text enters typst here, as string literals, in which nothing is markup.
local function Inlines(inlines)
  local result, run = pandoc.Inlines({}), {}
  local function end_run()
    if #run > 0 then
      local escaped = table.concat(run):gsub('[\\"]', "\\%0")
      result:insert(pandoc.RawInline("typst", '#"' .. escaped .. '";'))
      run = {}
    end
  end
  for _, inline in ipairs(inlines) do
    if inline.t == "Str" then
      table.insert(run, inline.text)
    elseif inline.t == "Space" or inline.t == "SoftBreak" then
      table.insert(run, " ")
    else
      end_run()
      result:insert(inline)
    end
  end
  end_run()
  return result
end

return { { Div = Div, Table = Table, Span = Span, Image = Image }, { Inlines = Inlines } }
