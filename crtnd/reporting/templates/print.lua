-- Hand the page's classes to the functions of the same name in report.typ.
local styled = { caption = true, legend = true, picture = true }

function Div(div)
  local class = div.classes[1]
  if styled[class] then
    div.content:insert(1, pandoc.RawBlock("typst", "#" .. class .. "["))
    div.content:insert(pandoc.RawBlock("typst", "]"))
  end
  return div.content
end

-- Let typst size the columns by their content, and keep each number on one line.
function Table(tbl)
  for _, spec in ipairs(tbl.colspecs) do
    spec[2] = nil
  end
  for _, body in ipairs(tbl.bodies) do
    for _, row in ipairs(body.body) do
      for _, cell in ipairs(row.cells) do
        if cell.alignment == "AlignRight" then
          cell.contents = cell.contents:walk({ Space = function() return pandoc.Str("\u{a0}") end })
        end
      end
    end
  end
  return tbl
end
