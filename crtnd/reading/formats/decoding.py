"""Text files in any usual encoding, as UTF-8."""

import codecs
import re

from crtnd.errors import refusal
from crtnd.findings import Finding, OptionName, Remedy, note
from crtnd.support.text import quoted

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WINDOWS_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gbk", "cp949", "cp950"]
ENCODING = OptionName("encoding")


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


def codec_name(encoding: str) -> str:
    """Return Python's name for the encoding that the user gave."""
    try:
        "".encode(encoding)
    except LookupError:
        problem = f"{quoted(encoding)} is not an encoding. Try utf-8, cp1252 or another code page."
        raise refusal("unknown_encoding", problem) from None
    return codecs.lookup(encoding).name


def _guess(content: bytes) -> tuple[str, str]:
    """Return the text of a file that is not UTF-8, and its likeliest encoding."""
    # Western text has accents here and there; other scripts have whole words of high bytes.
    if re.search("[\udc80-\udcff]{4}", content[:1_000_000].decode("utf-8", "surrogateescape")):
        import charset_normalizer

        match = charset_normalizer.from_bytes(content, cp_isolation=_WINDOWS_PAGES).best()
        if match is not None:
            return str(match), match.encoding
    return content.decode("utf-8", "crtnd-western"), "cp1252"


def to_utf8(name: str, content: bytes, encoding: str | None) -> tuple[bytes, list[Finding]]:
    """Return the content as UTF-8, and a note if its encoding was a guess."""
    encoding = encoding or _marked_encoding(content)
    if encoding is None and content.isascii():
        return content, []
    codec = codec_name(encoding or "utf-8")
    try:
        return content.decode(codec).removeprefix("\ufeff").encode(errors="replace"), []
    except UnicodeError:
        if encoding is not None:
            problem = f"{name} is not valid {encoding} text. Save it as CSV UTF-8, or change "
            raise refusal("wrong_encoding", problem, ENCODING, ".") from None
    words, guessed = _guess(content.removeprefix(codecs.BOM_UTF8))
    # No encoding's name declares a file that was pasted together from two.
    is_uniform = content.decode(guessed, "replace") == words
    remark = note(
        "guessed_encoding",
        f"The file is not UTF-8, and its encoding was guessed to be {guessed}.",
        advice=("If names look wrong, name the right one with ", ENCODING, "."),
        keep=Remedy(encoding=guessed) if is_uniform else Remedy(accept="guessed_encoding"),
        facts={"what": "encoding", "value": guessed},
    )
    return words.encode(errors="replace"), [remark]
