"""Put every picture inside the page, in a form that browsers, typst and Word all take."""

import base64
import io
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import unquote, unquote_to_bytes
from xml.etree import ElementTree

from bs4 import BeautifulSoup
from PIL import Image

SVG = "image/svg+xml"
_SUFFIXES = {SVG: "svg", "image/png": "png", "image/jpeg": "jpg"}


def data_address(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def read_picture(address: str, folders: Sequence[Path] = ()) -> bytes:
    """Read a picture from its data address, or from the first of `folders` that has it."""
    if address.startswith("data:"):
        header, _, content = address.partition(",")
        return base64.b64decode(content) if header.endswith("base64") else unquote_to_bytes(content)
    if "://" in address or address.startswith("//"):
        raise ValueError("a report fetches nothing, so save it beside the notebook")
    for folder in folders:
        if (folder / unquote(address)).is_file():
            return (folder / unquote(address)).read_bytes()
    raise ValueError("there is no such file beside the notebook")


def move_to_files(body: BeautifulSoup, folder: Path) -> None:
    """Put the embedded pictures in `folder`, since pandoc is slow to read a data address."""
    for number, image in enumerate(body("img"), 1):
        address = str(image["src"])
        kind = address.partition(";")[0].removeprefix("data:")
        image["src"] = name = f"picture{number}.{_SUFFIXES[kind]}"
        (folder / name).write_bytes(read_picture(address))


def embedded(content: bytes) -> str:
    """Return a picture's data address. Anything but an SVG or a JPEG is converted to PNG."""
    try:
        if b"<svg" in content and not content.startswith((b"\x89PNG", b"\xff\xd8")):
            if not ElementTree.fromstring(content).tag.startswith("{"):
                content = content.replace(b"<svg", b'<svg xmlns="http://www.w3.org/2000/svg"', 1)
            return data_address(SVG, content)
        with Image.open(io.BytesIO(content)) as picture:
            picture.load()
            if picture.format in ("PNG", "JPEG"):
                return data_address(Image.MIME[picture.format], content)
            converted = io.BytesIO()
            picture.convert("RGBA").save(converted, "PNG")
            return data_address("image/png", converted.getvalue())
    except (OSError, ElementTree.ParseError):
        raise ValueError("it cannot be read, so save it as PNG, JPEG or SVG") from None
