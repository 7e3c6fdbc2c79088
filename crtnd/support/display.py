"""One summary behind a result's text, HTML and JSON."""

import html
import math
import re
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from crtnd.findings import Audience, Message, json_rows, render
from crtnd.support.text import printed_width

FORMAT_VERSION = 1
_LINE_WIDTH = 100
_NUMERIC = re.compile(r"(?:[-−–<>±∞\d.,%()e*†/ \u00a0]|to|and|reference)*")
# A paragraph, a table of text, or a bulleted list.
Block: TypeAlias = str | pd.DataFrame | list[str]


class Table(NamedTuple):
    """A table of text. `indented` marks the rows that belong under another."""

    frame: pd.DataFrame
    caption: str
    indented: Sequence[bool] | None = None


def escape(words: object) -> str:
    """Write text as HTML that stays text, even under the MathJax of a notebook viewer."""
    return re.sub(r"[$\\]", r"<span>\g<0></span>", html.escape(str(words)))


def _numeric_columns(frame: pd.DataFrame) -> list[bool]:
    return [
        i > 0 and all(_NUMERIC.fullmatch(str(cell)) for cell in frame.iloc[:, i])
        for i in range(frame.shape[1])
    ]


def table_text(frame: pd.DataFrame) -> str:
    """Lay out every row of a table, which pandas' own display would cut."""
    rows = [[str(cell) for cell in row] for row in [frame.columns, *frame.to_numpy(dtype=object)]]
    is_wide = sum(max(map(len, cells)) + 2 for cells in zip(*rows, strict=True)) > _LINE_WIDTH
    if is_wide and any(", " in title for title in rows[0]):
        # A title such as "Treated, positives" takes two lines.
        above, _, below = zip(*(title.rpartition(", ") for title in rows[0]), strict=True)
        rows[:1] = [list(above), list(below)]
    columns = []
    for cells, is_numeric in zip(zip(*rows, strict=True), _numeric_columns(frame), strict=True):
        width = max(map(printed_width, cells))
        align = str.rjust if is_numeric else str.ljust
        columns.append([align(cell, width + len(cell) - printed_width(cell)) for cell in cells])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def _breaks(cell: object) -> str:
    """Let a very long word, such as a checksum, wrap on a narrow screen."""
    return "; overflow-wrap: anywhere" if re.search(r"\S{40}", str(cell)) else ""


def table_html(frame: pd.DataFrame) -> str:
    sides = ["right" if numeric else "left" for numeric in _numeric_columns(frame)]

    def row(tag: str, cells: Any) -> str:
        inner = (
            f'<{tag} style="text-align: {side}{_breaks(cell)}">{escape(cell)}</{tag}>'
            for cell, side in zip(cells, sides, strict=True)
        )
        return f"<tr>{''.join(inner)}</tr>"

    body = "\n".join(row("td", cells) for cells in frame.to_numpy(dtype=object))
    return (
        f'<div class="table"><table><thead>{row("th", frame.columns)}</thead>\n'
        f"<tbody>{body}</tbody></table></div>"
    )


def list_html(items: Sequence[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>" if items else ""


def json_ready(value: Any) -> Any:
    """Make a value strict JSON: NaN becomes null, and an unbounded limit "inf" or "-inf"."""
    if isinstance(value, dict):
        return {key: json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(float(value))
    return str(value) if isinstance(value, Message) else value


def records_frame(records: Sequence[dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame(
        {key: math.nan if value is None else value for key, value in record.items()}
        for record in records
    )


def _wrapped(message: str, audience: Audience, bullet: str = "") -> str:
    """Wrap a message to the terminal's width, and keep each remedy on one line for pasting."""
    lines: list[str] = []
    for line in render(message, audience, space="\0").splitlines():
        indent = " " * len(bullet)
        lines += textwrap.wrap(
            line,
            _LINE_WIDTH,
            initial_indent=indent if lines else bullet,
            subsequent_indent=indent,
            break_on_hyphens=False,
            break_long_words=False,
        )
    return "\n".join(lines).replace("\0", " ")


def blocks_text(blocks: Sequence[Block], audience: Audience = "shell") -> str:
    """Lay out paragraphs, lists and tables as plain text."""

    def as_text(block: Block) -> str:
        if isinstance(block, list):
            return "\n".join(_wrapped(item, audience, "- ") for item in block)
        return _wrapped(block, audience) if isinstance(block, str) else table_text(block)

    text = ""
    for block in filter(len, blocks):
        is_under_its_title = text.endswith(":") and not isinstance(block, str)
        text += ("\n" if is_under_its_title else "\n\n") + as_text(block)
    return text.lstrip("\n")


class AsTable:
    """Shows as a table in a notebook and in IPython. Its `repr` is left as it is."""

    __slots__ = ()

    def _table(self) -> pd.DataFrame:
        raise NotImplementedError

    def _repr_html_(self) -> str | None:
        table = self._table()
        return None if table.empty else table_html(table)

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        table = self._table()
        return {} if table.empty else {"text/plain": table_text(table)}


class TabledTuple(AsTable, tuple[Any, ...]):
    """A tuple that shows as the table which `build` makes of it."""

    build: Callable[[Any], pd.DataFrame]

    def _table(self) -> pd.DataFrame:
        return self.build(self) if self else pd.DataFrame()

    def __reduce__(self) -> tuple[type, tuple[Any]]:
        """Pickle as a plain tuple, so that results do not take the whole trial along."""
        return tuple, (tuple(self),)

    def __str__(self) -> str:
        return table_text(self._table()) if self else "()"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """Print the table in IPython, which would otherwise print a tuple."""
        printer.text(str(self))


class Summary(ABC):
    """A result that prints as any warnings, then its answer, tables and notes."""

    @abstractmethod
    def _blocks(self) -> list[Block]:
        """Return all that is printed but the warnings."""

    @abstractmethod
    def _content(self) -> dict[str, Any]: ...

    def sections(self) -> tuple[list[Block], list[Block]]:
        """Return the warnings, and the rest."""
        warnings = getattr(self, "warnings", ())
        return [Message("Warning: ", warning) for warning in warnings], self._blocks()

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        content = self._content()
        content["findings"] = json_rows(content.get("warnings", ()), content.get("notes", ()))
        return {"format_version": FORMAT_VERSION, **json_ready(content)}

    def __repr__(self) -> str:
        warnings, rest = self.sections()
        return blocks_text([*warnings, *rest], "python")

    def _repr_html_(self) -> str:
        def as_html(block: Block) -> str:
            if isinstance(block, list):
                return list_html([render(item, "python") for item in block])
            if isinstance(block, str):
                return f"<p>{escape(render(block, 'python'))}</p>"
            return table_html(block)

        warnings, rest = self.sections()
        return "\n".join(as_html(block) for block in [*warnings, *rest] if len(block))
