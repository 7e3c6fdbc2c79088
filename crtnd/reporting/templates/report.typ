#set document(title: sys.inputs.title, date: none)
#set page(paper: "a4", margin: (x: 2cm, y: 2.1cm), footer: context {
  set text(8pt, fill: luma(100))
  sys.inputs.title
  h(1fr)
  counter(page).display("1 of 1", both: true)
})
#set text(font: ("Libertinus Serif", "DejaVu Sans"), size: 10.5pt, lang: "en", ligatures: false)
#set par(leading: 0.6em, spacing: 0.95em)
#show heading.where(level: 1): set text(19pt)
#show heading.where(level: 2): set text(13.5pt)
#show heading: set block(above: 1.5em, below: 0.8em)
#show link: set text(fill: rgb("#0065a0"))
#show raw.where(block: true): it => block(
  width: 100%, fill: rgb("#f6f6f4"), inset: 6pt, radius: 2pt, text(7.3pt, it),
  breakable: it.lines.len() > 14,
)
#show quote: it => block(
  width: 100%, fill: rgb("#eef5fa"), stroke: (left: 3pt + rgb("#0072b2")), inset: 10pt, it.body,
)

// Without this, a table longer than a page silently loses its last rows.
#show figure: set block(breakable: true)
#set table(inset: (x: 5.5pt, y: 3.4pt), align: left, stroke: (x, y) => (bottom: 0.3pt + luma(210)))
#set table.hline(stroke: 0.7pt)
#show table: set text(8.8pt)
#show table: set align(left)
#show table: it => layout(room => {
  let short = measure(it, width: room.width).height < 9cm
  block(width: 100%, breakable: not short, it)
})
#show table.cell.where(y: 0): strong
// A name or checksum too long for its column may break anywhere.
#show table.cell: it => {
  show regex("[^\\s]{26,}"): word => word.text.clusters().map(c => [#c]).join(h(0pt))
  it
}

#let caption(body) = block(sticky: true, above: 1.3em, below: 0.6em, text(9.3pt, body))
#let legend(body) = block(
  width: 100%, inset: (x: 5%), above: 0.7em, below: 1.6em, align(center, text(9.3pt, emph(body))),
)
#let picture(body) = block(sticky: true, width: 100%, inset: (x: 5%), above: 1.2em, body)
#let horizontalrule = line(length: 100%)

$body$
