"""Write a set of files so that a failure leaves the earlier ones as they were."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from crtnd.errors import InputError


def _hidden_folder(parent: Path) -> Path:
    # Not tempfile's: on Windows, files keep its owner-only permissions when they move out.
    folder = parent / f".crtnd-{secrets.token_hex(6)}"
    folder.mkdir()
    return folder


def _undo(targets: list[Path], scratch: Path, earlier: Path) -> None:
    stuck = []
    for target in targets:
        if os.path.lexists(scratch / target.name):
            continue  # Its new version never moved.
        try:
            if os.path.lexists(earlier / target.name):
                os.replace(earlier / target.name, target)
            else:
                os.replace(target, scratch / target.name)
        except OSError:
            stuck.append(str(target))
    if stuck:
        raise InputError(
            f"Writing stopped part way, and these new files could not be taken back: "
            f"{', '.join(stuck)}. Their earlier versions are in {earlier}. Close any program that "
            "has them open, and run again."
        ) from None


def _replace_all(scratch: Path, folder: Path) -> None:
    targets = [folder / path.name for path in sorted(scratch.iterdir())]
    for target in targets:
        if target.is_dir():
            raise InputError(f"{target} is a folder. Move it, and run again.")
    earlier = _hidden_folder(folder)
    try:
        for target in targets:
            if os.path.lexists(target):
                shutil.copy2(target, earlier / target.name, follow_symlinks=False)
            os.replace(scratch / target.name, target)
    except BaseException as error:
        _undo(targets, scratch, earlier)
        shutil.rmtree(earlier, ignore_errors=True)
        if isinstance(error, OSError):
            raise InputError(
                f"{target} cannot be replaced ({error.strerror or error}), so no file was changed. "
                "Close any program that has it open and run again, or choose another folder."
            ) from None
        raise
    shutil.rmtree(earlier, ignore_errors=True)


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A scratch folder whose files all move into `folder`, or none if anything fails."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = _hidden_folder(folder).resolve()
        try:
            yield scratch
            _replace_all(scratch, folder)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror or error}. Choose another folder, or close "
            "any program that has its files open."
        ) from None
