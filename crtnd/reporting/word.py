"""HTML to Word through pandoc, with the styles in templates/word."""

import tempfile
import zipfile
from pathlib import Path

import typst

from crtnd.errors import ReportError
from crtnd.reporting.document import Document
from crtnd.reporting.pandoc import TEMPLATES, pandoc
from crtnd.reporting.pdf import fonts
from crtnd.reporting.pictures import SVG, data_address, read_picture

_PARTS = {
    "word/styles.xml": "styles.xml",
    "word/document.xml": "document.xml",
    "word/footer1.xml": "footer.xml",
    "word/_rels/document.xml.rels": "relationships.xml",
}
_DOTS_PER_INCH = 300


def _as_png(drawing: bytes, folder: Path) -> bytes:
    """Older versions of Word, and many journals' systems, cannot show SVG."""
    (folder / "drawing.svg").write_bytes(drawing)
    main = folder / "drawing.typ"
    main.write_text('#set page(width: auto, height: auto, margin: 0pt)\n#image("drawing.svg")')
    try:
        return typst.compile(str(main), font_paths=fonts(), format="png", ppi=_DOTS_PER_INCH)
    except typst.TypstError as error:
        raise ReportError(f"An SVG picture cannot be drawn ({error}). Save it as PNG.") from None


def to_docx(document: Document) -> bytes:
    body = document.for_print()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for image in body.select(f'img[src^="data:{SVG}"]'):
            pixels = _as_png(read_picture(str(image["src"])), folder)
            image["src"] = data_address("image/png", pixels)
        with zipfile.ZipFile(folder / "reference.docx", "w") as reference:
            for part, template in _PARTS.items():
                reference.writestr(part, (TEMPLATES / "word" / template).read_bytes())
        pandoc(
            str(body),
            "--from=html",
            "--output=report.docx",
            "--reference-doc=reference.docx",
            "--metadata=lang:en-GB",
            f"--lua-filter={TEMPLATES / 'columns.lua'}",
            f"--lua-filter={TEMPLATES / 'word.lua'}",
            cwd=folder,
        )
        return (folder / "report.docx").read_bytes()
