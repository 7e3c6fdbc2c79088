"""Text files in any usual encoding, as UTF-8."""

import codecs
import re

from crtnd.errors import InputError
from crtnd.support.text import quoted

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WINDOWS_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gbk", "cp949", "cp950"]
_IF_WRONG = "If names look wrong, name the right one with --encoding."


def _western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


# Byte by byte, so that a name stays one name in a file pasted together from both encodings.
codecs.register_error("crtnd-western", _western)


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:2000]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def _guess(content: bytes) -> tuple[str, list[str]]:
    # Western text has accents here and there; other scripts have whole words of high bytes.
    if re.search("[\udc80-\udcff]{4}", content[:1_000_000].decode("utf-8", "surrogateescape")):
        import charset_normalizer

        match = charset_normalizer.from_bytes(content, cp_isolation=_WINDOWS_PAGES).best()
        if match is not None:
            note = f"The file is not UTF-8; its encoding was guessed as {match.encoding}."
            return str(match), [f"{note} {_IF_WRONG}"]
    note = "The file is not UTF-8; its encoding was taken as Windows-1252."
    return content.decode("utf-8", "crtnd-western"), [f"{note} {_IF_WRONG}"]


def to_utf8(name: str, content: bytes, encoding: str | None) -> tuple[bytes, list[str]]:
    """The content as UTF-8, and a note if its encoding was a guess."""
    encoding = encoding or _marked_encoding(content)
    if encoding is None and content.isascii():
        return content, []
    notes: list[str] = []
    try:
        words = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(
            f"{quoted(encoding)} is not an encoding. Try utf-8, cp1252 or another code page."
        ) from None
    except UnicodeError:
        if encoding is not None:
            raise InputError(
                f"{name} is not valid {encoding} text. Save it as CSV UTF-8, or name its "
                "encoding with --encoding."
            ) from None
        words, notes = _guess(content.removeprefix(codecs.BOM_UTF8))
    return words.removeprefix("\ufeff").encode(errors="replace"), notes
