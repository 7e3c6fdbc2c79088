"""HTML to PDF through pandoc and typst, with no LaTeX, browser or network."""

import tempfile
from functools import cache
from pathlib import Path

import matplotlib
import typst

from crtnd.errors import ReportError
from crtnd.reporting.document import Document
from crtnd.reporting.pandoc import TEMPLATES, pandoc


@cache
def fonts() -> typst.Fonts:
    """matplotlib's DejaVu fonts cover more scripts than typst's own."""
    return typst.Fonts(font_paths=[str(Path(matplotlib.get_data_path()) / "fonts" / "ttf")])


def to_pdf(document: Document) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        source = pandoc(
            str(document.for_print()),
            "--from=html",
            "--to=typst",
            "--wrap=none",
            "--extract-media=media",
            f"--template={TEMPLATES / 'report.typ'}",
            f"--lua-filter={TEMPLATES / 'columns.lua'}",
            f"--lua-filter={TEMPLATES / 'typst.lua'}",
            cwd=Path(folder),
        )
        main = Path(folder) / "report.typ"
        main.write_bytes(source.encode())
        try:
            return typst.compile(
                str(main), root=folder, font_paths=fonts(), sys_inputs={"title": document.title}
            )
        except typst.TypstError as error:
            raise ReportError(
                f"The PDF of {document.title} failed ({error}). Try --format html."
            ) from None
