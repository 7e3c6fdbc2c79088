"""HTML to PDF through pandoc and typst, with no LaTeX, browser or network."""

import tempfile
from pathlib import Path

import matplotlib
import typst

from crtnd.errors import ReportError
from crtnd.reporting.html import link_notebooks
from crtnd.reporting.pandoc import TEMPLATES, pandoc


def to_pdf(title: str, content: str) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        source = pandoc(
            link_notebooks(content, ()),
            "--from=html",
            "--to=typst",
            "--wrap=none",
            "--extract-media=media",
            f"--template={TEMPLATES / 'report.typ'}",
            f"--lua-filter={TEMPLATES / 'print.lua'}",
            cwd=Path(folder),
        )
        main = Path(folder) / "report.typ"
        main.write_text(source, encoding="utf-8")
        # matplotlib's DejaVu fonts cover more scripts than typst's own.
        fonts = [str(Path(matplotlib.get_data_path()) / "fonts" / "ttf")]
        try:
            return typst.compile(
                str(main), root=folder, font_paths=fonts, sys_inputs={"title": title}
            )
        except typst.TypstError as error:
            raise ReportError(f"The PDF of {title} failed ({error}). Try --format html.") from None
