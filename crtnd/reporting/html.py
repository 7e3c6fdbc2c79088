"""Self-contained pages: no script, no network, and math as MathML."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from urllib.parse import unquote

import jinja2
import nbformat
from nbconvert import HTMLExporter
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from crtnd.reporting.pandoc import TEMPLATES, pandoc

GENERATOR = '<meta name="generator" content="crtnd">'
_BREAK = "<!-- next cell -->"
_pages = jinja2.Environment(loader=jinja2.FileSystemLoader(TEMPLATES), autoescape=True)


@dataclass(frozen=True)
class Entry:
    """A report in the output folder."""

    name: str
    title: str
    summary: str
    formats: Collection[str]


def _code(source: str) -> str:
    source = source.replace("# Parameters\n", "# This run replaces those settings with these.\n", 1)
    marked = highlight(source, PythonLexer(), HtmlFormatter(nowrap=True)).rstrip()
    return f'<pre class="python"><code>{marked}</code></pre>'


def body(executed: nbformat.NotebookNode, *, show_code: bool) -> str:
    """The notebook's content, which the page and the PDF share."""
    prose = [cell for cell in executed.cells if cell.cell_type == "markdown"]
    joined = f"\n\n{_BREAK}\n\n".join(cell.source for cell in prose)
    html = pandoc(
        joined, "--from=gfm+tex_math_dollars+smart", "--to=html", "--mathml", "--wrap=none"
    )
    html = html.replace("<table>", '<div class="table"><table>').replace(
        "</table>", "</table></div>"
    )
    # Chromium leaves no space after a function's name, as in "log λ".
    html = re.sub(r"<mo>(?=&#8289;</mo>(?!(<[^>]+>)*\())", '<mo rspace="0.17em">', html)
    for cell, converted in zip(prose, html.split(_BREAK), strict=False):
        cell.metadata["html"] = converted
    exporter = HTMLExporter(
        template_name="basic",
        template_file=str(TEMPLATES / "cells.html.j2"),
        filters={"python_block": _code},
        exclude_input=not show_code,
    )
    return exporter.from_notebook_node(executed)[0]


def link_notebooks(content: str, pages: Collection[str]) -> str:
    """Point links between notebooks at their pages, or drop the link where there is no page."""

    def relink(link: re.Match[str]) -> str:
        return f'<a href="{link[1]}.html">{link[2]}</a>' if unquote(link[1]) in pages else link[2]

    return re.sub(r'<a href="([^":/]+)\.ipynb">(.*?)</a>', relink, content)


def _page(template: str, **values: object) -> str:
    colours = HtmlFormatter(style="default").get_token_style_defs("pre.python")
    return _pages.get_template(template).render(
        generator=GENERATOR, colours="\n".join(colours), **values
    )


def report_page(entry: Entry, content: str, site: Sequence[Entry]) -> str:
    pages = [other for other in site if "html" in other.formats]
    names = [page.name for page in pages]
    place = names.index(entry.name) if pages else 0
    return _page(
        "page.html",
        title=entry.title,
        entry=entry,
        content=link_notebooks(content, names),
        has_index=bool(site),
        before=pages[place - 1] if place else None,
        after=pages[place + 1] if place + 1 < len(pages) else None,
    )


def index_page(site: Sequence[Entry]) -> str:
    return _page("index.html", title="crtnd reports", site=site)
