"""Carry a long table's rows round BeautifulSoup and pandoc, which take a millisecond a cell.

The table goes through them with one row. That row, as each format has set it, is then repeated.
"""

import html
import json
import re
import secrets
from collections.abc import Callable

from bs4 import BeautifulSoup

_LONG = 100
_COLUMN = "data-crtnd-column"
_BODY = re.compile(r"(?<=<tbody>).*?(?=</tbody>)", re.DOTALL)
_PLAIN_CELL = re.compile(r'<td( style="[^"]*"|)>([^<\x00-\x1f]*)</td>')
# Around the characters that would start mathematics in Jupyter.
_GUARD = re.compile(r"<span>([$\\])</span>")


def _one_row(body: re.Match[str]) -> str:
    *rows, rest = _GUARD.sub(r"\1", body[0]).split("</tr>")
    if len(rows) < _LONG or rest.strip():
        return body[0]
    shapes = {_PLAIN_CELL.sub(r"<td\1>", row).strip() for row in rows}
    is_plain = all(_PLAIN_CELL.sub("", row).strip() == "<tr>" for row in rows)
    if len(shapes) > 1 or not is_plain:
        return body[0]
    cells = []
    for column in zip(*map(_PLAIN_CELL.findall, rows), strict=True):
        attributes, texts = column[0][0], [html.unescape(text) for _, text in column]
        cells.append(f'<td{attributes} {_COLUMN}="{html.escape(json.dumps(texts))}"></td>')
    return f"<tr>{''.join(cells)}</tr>"


def folded(piece: str) -> str:
    """Fold each long table of plain, like rows into one row, whose cells hold its columns."""
    return _BODY.sub(_one_row, piece)


class LongTables:
    """Takes the folded columns out of `body`, and leaves a mark in the place of each."""

    def __init__(self, body: BeautifulSoup, *, for_print: bool = True) -> None:
        token = secrets.token_hex(8)
        self._mark = re.compile(rf"{token}c\d+")
        self.columns: dict[str, list[str]] = {}
        for number, cell in enumerate(body.select(f"td[{_COLUMN}]")):
            cell.string = mark = f"{token}c{number}"
            self.columns[mark] = json.loads(str(cell.attrs.pop(_COLUMN)))
            if for_print:
                cell["data-widest"] = max(self.columns[mark], key=len)

    def unfolded(self, source: str, row_pattern: str, escape: Callable[[str], str]) -> str:
        """Repeat each marked row of `source`, in any format, for its table's rows."""

        def repeated(row: re.Match[str]) -> str:
            columns = [self.columns[mark] for mark in self._mark.findall(row[0])]
            if not columns:
                return row[0]
            template = self._mark.sub("%s", row[0].replace("%", "%%"))
            rows = zip(*columns, strict=True)
            return "".join(template % tuple(map(escape, cells)) for cells in rows)

        return re.sub(row_pattern, repeated, source) if self.columns else source
