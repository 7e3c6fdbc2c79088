-- A JSON list of Markdown and LaTeX pieces, each to HTML by itself, in one run of pandoc.
local converted = pandoc.List()
for number, piece in ipairs(pandoc.json.decode(io.read("a"), false)) do
  -- Without a final line end, the last row of a table is read as a paragraph.
  local readable, document = pcall(pandoc.read, piece.source .. "\n", piece.reader)
  if not readable or (piece.reader == "latex" and #document.blocks == 0) then
    -- The class that pandoc gives to math that it cannot convert.
    document = pandoc.Pandoc(pandoc.Span(piece.source, { class = "math" }))
  end
  local options = { html_math_method = "mathml", wrap_text = "none" }
  -- Every piece numbers its footnotes from 1.
  document:walk({ Note = function() options.identifier_prefix = "piece" .. number .. "-" end })
  converted:insert(pandoc.write(document, "html", options))
end
io.write(pandoc.json.encode(converted))
