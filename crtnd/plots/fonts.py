"""Find installed fonts for the letters that matplotlib's own font lacks, such as Chinese ones."""

from contextlib import suppress
from functools import cache
from pathlib import Path

import matplotlib
from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

MAIN_FAMILY = "DejaVu Sans"
_MAIN_FILE = Path(matplotlib.get_data_path()) / "fonts" / "ttf" / "DejaVuSans.ttf"


@cache
def _installed() -> dict[str, list[str]]:
    """Return each font family's files, with the plain sans-serif families first.

    matplotlib's own list would not do, since it misses the fonts installed after its first run.
    """
    families: dict[str, list[str]] = {}
    for path in sorted(font_manager.findSystemFonts()):
        with suppress(RuntimeError, OSError):
            font = FT2Font(path)
            # A font of last resort has a box for every letter.
            if font.scalable and "Resort" not in font.family_name:
                families.setdefault(font.family_name, []).append(path)
    order = sorted(families, key=lambda name: ("Sans" not in name, len(name), name))
    return {name: families[name] for name in order}


def _lacking(path: str | Path, letters: str) -> str:
    font = FT2Font(str(path))
    return "".join(letter for letter in letters if not font.get_char_index(ord(letter)))


def fonts_for(text: str) -> tuple[list[str], str]:
    """Return the further font families that `text` needs, and the letters that no font has."""
    unusual = "".join(letter for letter in dict.fromkeys(text) if not letter.isascii())
    letters = unusual and _lacking(_MAIN_FILE, unusual)
    if not letters:
        return [], ""
    families = []
    known = {entry.fname for entry in font_manager.fontManager.ttflist}
    for family, paths in _installed().items():
        rest = _lacking(paths[0], letters)
        if rest != letters:
            families.append(family)
            for path in set(paths) - known:
                font_manager.fontManager.addfont(path)
        letters = rest
        if not letters:
            break
    return families, letters
