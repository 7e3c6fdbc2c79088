"""Copy the bundled notebooks to where a user can edit them."""

import os
import shutil
from pathlib import Path

from crtnd import bundled
from crtnd.errors import InputError
from crtnd.files import staged
from crtnd.text import listing


def copy_notebooks(folder: str | os.PathLike[str], overwrite: bool = False) -> list[Path]:
    """Copy them with the example plan, and return the copies. If one is in the way, none is."""
    folder = Path(folder)
    sources = sorted([*bundled.NOTEBOOKS.glob("*.ipynb"), *bundled.NOTEBOOKS.glob("*.yaml")])
    with staged(folder) as scratch:
        changed = []
        for source in sources:
            copy = folder / source.name
            if copy.is_file() and copy.read_bytes() != source.read_bytes():
                changed.append(source.name)
            shutil.copyfile(source, scratch / source.name)
        if changed and not overwrite:
            raise InputError(
                f"{folder} has its own {listing(changed)}, so nothing was copied. Choose another "
                "folder, or give --overwrite to replace what is there."
            )
    return [folder / source.name for source in sources]
