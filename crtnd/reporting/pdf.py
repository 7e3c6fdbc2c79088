"""HTML to PDF through pandoc and typst, with no LaTeX, browser or network."""

import tempfile
import unicodedata
from functools import cache
from pathlib import Path

import matplotlib
import typst

from crtnd.errors import ReportError
from crtnd.findings import warning
from crtnd.reporting.document import Document
from crtnd.reporting.long_tables import LongTables
from crtnd.reporting.pandoc import TEMPLATES, pandoc
from crtnd.reporting.pictures import move_to_files
from crtnd.support import terminal
from crtnd.support.text import quoted

_DEJAVU = Path(matplotlib.get_data_path()) / "fonts" / "ttf"


@cache
def fonts() -> typst.Fonts:
    """Return typst's fonts with matplotlib's DejaVu, which covers more scripts."""
    return typst.Fonts(font_paths=[str(_DEJAVU)])


def _without_font(text: str) -> str:
    """Return the letters that no font has. DejaVu has all the scripts with capitals."""
    letters = "".join(each for each in dict.fromkeys(text) if unicodedata.category(each) == "Lo")
    if not letters:
        return ""
    from crtnd.plots.fonts import fonts_for  # Only now, since it loads the whole library.

    return fonts_for(letters)[1]


def _in_string(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"')


def to_pdf(document: Document) -> bytes:
    body = document.for_print()
    long_tables = LongTables(body)
    if boxes := _without_font(body.text + "".join(map("".join, long_tables.columns.values()))):
        terminal.warn(
            warning(
                "no_font",
                f"No installed font has {quoted(boxes)}, so the PDF shows boxes instead.",
                advice="Install a font for that script, such as Noto Sans, and run again.",
            )
        )
    with tempfile.TemporaryDirectory() as folder:
        move_to_files(body, Path(folder))
        source = pandoc(
            str(body),
            "--from=html",
            "--to=typst",
            "--wrap=none",
            f"--template={TEMPLATES / 'report.typ'}",
            f"--lua-filter={TEMPLATES / 'columns.lua'}",
            f"--lua-filter={TEMPLATES / 'typst.lua'}",
            cwd=Path(folder),
        )
        main = Path(folder) / "report.typ"
        main.write_bytes(long_tables.unfolded(source, r".*\n", _in_string).encode())
        try:
            return typst.compile(
                str(main), root=folder, font_paths=fonts(), sys_inputs={"title": document.title}
            )
        except typst.TypstError as error:
            problem = f"The PDF of {document.title} failed ({error}). Ask for the format html."
            raise ReportError(problem, code="pdf_failed") from None
