"""Write a set of files so that a failure leaves the earlier ones as they were."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from crtnd.errors import InputError


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` only if the block ends without error."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".crtnd-", dir=folder) as scratch:
            yield Path(scratch).resolve()
            paths = sorted(Path(scratch).iterdir())
            for path in paths:
                if (folder / path.name).is_dir():
                    raise InputError(f"{folder / path.name} is a folder. Move it, and run again.")
            for path in paths:
                os.replace(path, folder / path.name)
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror or error}. Choose another folder, or close "
            "any program that has its files open."
        ) from None
