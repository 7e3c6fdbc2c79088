"""HTML to Word through pandoc, with the styles in templates/word."""

import html
import io
import re
import tempfile
import zipfile
from pathlib import Path

import typst

from crtnd.errors import ReportError
from crtnd.reporting.document import Document
from crtnd.reporting.long_tables import LongTables
from crtnd.reporting.pandoc import TEMPLATES, pandoc
from crtnd.reporting.pdf import fonts
from crtnd.reporting.pictures import move_to_files

_PARTS = {
    "word/styles.xml": "styles.xml",
    "word/document.xml": "document.xml",
    "word/footer1.xml": "footer.xml",
    "word/_rels/document.xml.rels": "relationships.xml",
}
_DOTS_PER_INCH = 300
# A picture is described twice. pandoc gives the caption first, and then the picture's address.
_DESCRIPTIONS = re.compile(
    r'(?P<before><wp:docPr descr="(?P<caption>[^"]*)".*?<pic:cNvPr descr=")[^"]*', re.DOTALL
)
# LibreOffice takes these for operators, and then shows "¿" in place of a sign. As text they are
# harmless, though without its mark of alignment each line of a formula is centred.
_AS_TEXT = {
    "<m:r><m:t>&amp;</m:t>": "<m:r><m:rPr><m:nor /></m:rPr><m:t>\u200b</m:t>",
    '<m:sty m:val="p" /></m:rPr><m:t>*</m:t>': "<m:nor /></m:rPr><m:t>*</m:t>",
}


def _as_png(drawing: Path) -> Path:
    """Convert an SVG to PNG, since older versions of Word and many journals cannot show it."""
    main, pixels = drawing.with_suffix(".typ"), drawing.with_suffix(".png")
    main.write_text(f'#set page(width: auto, height: auto, margin: 0pt)\n#image("{drawing.name}")')
    try:
        typst.compile(str(main), str(pixels), font_paths=fonts(), ppi=_DOTS_PER_INCH)
    except typst.TypstError as error:
        problem = f"An SVG picture cannot be drawn ({error}). Save it as PNG."
        raise ReportError(problem, code="picture_failed") from None
    return pixels


def _finished(draft: Path, long_tables: LongTables) -> bytes:
    """Return pandoc's file, with long tables unfolded, and its pictures and formulas mended."""
    finished = io.BytesIO()
    with zipfile.ZipFile(draft) as parts, zipfile.ZipFile(finished, "w") as copy:
        for part in parts.infolist():
            content = parts.read(part)
            if part.filename == "word/document.xml":
                text = _DESCRIPTIONS.sub(r"\g<before>\g<caption>", content.decode())
                for operator, as_text in _AS_TEXT.items():
                    text = text.replace(operator, as_text)
                content = long_tables.unfolded(text, r"(?s)<w:tr>.*?</w:tr>", html.escape).encode()
            copy.writestr(part, content)
    return finished.getvalue()


def to_docx(document: Document) -> bytes:
    body = document.for_print()
    long_tables = LongTables(body)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        move_to_files(body, folder)
        for image in body.select('img[src$=".svg"]'):
            image["src"] = _as_png(folder / str(image["src"])).name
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
        return _finished(folder / "report.docx", long_tables)
