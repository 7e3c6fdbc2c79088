"""Write a set of files so that neither a failure nor a kill mixes it with an earlier set.

A run works in a hidden folder. Every earlier file moves out before any new one moves in, so the
folder always holds all or part of one set. If it is a part, the next run there completes it.
Runs that share a folder take turns at moving files.
"""

import itertools
import os
import secrets
import shutil
import signal
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from crtnd.errors import refusal
from crtnd.findings import warning
from crtnd.support import terminal
from crtnd.support.text import listing

_HIDDEN = ".crtnd-"
# Its parts: the new files, the earlier ones, and those of the earlier ones that must be kept.
_NEW, _EARLIER, _KEPT = "new", "earlier", "kept"
_LOCK, _MOVING_IN = "lock", "moving-in"
_TURN = f"{_HIDDEN}turn"
_A_DAY = 24 * 3600
# Given the new files' folder, it names further files to delete, and files to set aside. It
# is called just before the files move, while no other run can move any, and may refuse the move.
Clearing = Callable[[Path], tuple[Collection[str], Collection[str]]]


def _lock(file: IO[bytes]) -> bool | None:
    """Take a lock, and say whether it was free. Return None if the file system has no locks.

    The system frees a lock when its holder ends, even by a kill.
    """
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        return None
    return True


def _set_aside(files: Path, folder: Path, reason: str) -> None:
    if names := sorted(os.listdir(files)):
        places = (folder / f"set-aside-{number}" for number in itertools.count(1))
        place = next(place for place in places if not os.path.lexists(place))
        os.rename(files, place)
        terminal.warn(warning("files_set_aside", f"moved {listing(names)} to {place}. {reason}"))


def _settle(hidden: Path, folder: Path) -> None:
    """Complete the set of which the folder holds a part. Then nothing in `hidden` is needed."""
    goes_on = (hidden / _MOVING_IN).exists()
    parts = [hidden / _NEW] if goes_on else [hidden / _EARLIER, hidden / _KEPT]
    parts = [part for part in parts if part.is_dir()]
    missing = [path for part in parts for path in sorted(part.iterdir())]
    if any(os.path.lexists(folder / path.name) for path in missing):
        for part in parts:
            _set_aside(part, folder, "A run was stopped, and other files have taken their place.")
    else:
        for path in missing:
            os.replace(path, folder / path.name)
    if goes_on:
        shutil.rmtree(hidden / _EARLIER, ignore_errors=True)
    if (hidden / _KEPT).is_dir():
        reason = (
            "They may hold your edits. Delete what you do not need before you share the folder."
        )
        _set_aside(hidden / _KEPT, folder, reason)


def _clear_dead_runs(folder: Path, own: Path) -> None:
    for hidden in sorted(folder.glob(_HIDDEN + "[0-9a-f]" * 12)):
        if hidden.name == own.name or hidden.is_symlink():
            continue
        # One that cannot be cleared now stays as it is, for a later run.
        with suppress(OSError):
            if (hidden / _LOCK).exists() and len(os.listdir(hidden)) > 1:
                with (hidden / _LOCK).open("r+b") as lock:
                    if not _lock(lock):
                        continue
                    _settle(hidden, folder)
                shutil.rmtree(hidden)
            elif time.time() - hidden.stat().st_mtime > _A_DAY:
                _clear_unlocked(hidden, folder)


def _clear_unlocked(hidden: Path, folder: Path) -> None:
    """Clear the folder of an earlier release, which took no lock and may hold only copies."""
    (hidden / _LOCK).unlink(missing_ok=True)
    for path in hidden.iterdir():
        twin = folder / path.name
        if path.is_file() and twin.is_file() and path.read_bytes() == twin.read_bytes():
            path.unlink()
    _set_aside(hidden, folder, "A run that was stopped left them behind.")
    shutil.rmtree(hidden, ignore_errors=True)


def _undo(new: Collection[str], hidden: Path, folder: Path) -> None:
    try:
        if (hidden / _MOVING_IN).exists():
            for name in new:
                if not os.path.lexists(hidden / _NEW / name):
                    os.replace(folder / name, hidden / _NEW / name)
            (hidden / _MOVING_IN).unlink()
        _settle(hidden, folder)
    except OSError as error:
        raise refusal(
            "write_not_undone",
            f"Writing to {folder} stopped part way, and could not be taken back ({error}). The "
            f"earlier files are in {hidden}. Close any program that has files open, and run again.",
        ) from None


def _replace_all(hidden: Path, folder: Path, clearing: Clearing | None) -> None:
    outdated, kept = clearing(hidden / _NEW) if clearing else ((), ())
    new = sorted(os.listdir(hidden / _NEW))
    for name in new:
        if (folder / name).is_dir():
            problem = f"{folder / name} is a folder. Move it, and run again."
            raise refusal("folder_in_the_way", problem)
    target = folder
    try:
        for name in sorted({*new, *outdated, *kept}):
            target = folder / name
            if os.path.lexists(target):
                os.replace(target, hidden / (_KEPT if name in kept else _EARLIER) / name)
        (hidden / _MOVING_IN).touch()
        for name in new:
            target = folder / name
            os.replace(hidden / _NEW / name, target)
    except BaseException as error:
        _undo(new, hidden, folder)
        if isinstance(error, OSError):
            raise refusal(
                "file_not_replaced",
                f"{target} cannot be replaced ({error.strerror or error}), so no file was changed. "
                "Close any program that has it open and run again, or choose another folder.",
            ) from None
        raise
    _settle(hidden, folder)


@contextmanager
def _hidden_folder(folder: Path) -> Iterator[Path]:
    # Not tempfile's: on Windows, files keep its owner-only permissions when they move out.
    hidden = folder.resolve() / f"{_HIDDEN}{secrets.token_hex(6)}"
    hidden.mkdir()
    try:
        with (hidden / _LOCK).open("wb") as lock:
            _lock(lock)
            # Only now, since a lock with nothing beside it may be about to be taken.
            for part in (_NEW, _EARLIER, _KEPT):
                (hidden / part).mkdir()
            yield hidden
    finally:
        holds_earlier_files = any(hidden.glob(f"{_EARLIER}/*")) or any(hidden.glob(f"{_KEPT}/*"))
        if not holds_earlier_files:
            shutil.rmtree(hidden, ignore_errors=True)


def _is_still_there(file: IO[bytes], path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(file.fileno()), path.stat())
    except FileNotFoundError:
        return False


@contextmanager
def _turn(folder: Path) -> Iterator[None]:
    """Wait until no other run is moving files in this folder, and keep the others waiting."""
    path = folder / _TURN
    while True:
        with path.open("ab") as lock:
            if _lock(lock) is False:
                time.sleep(0.01)
            elif _is_still_there(lock, path):
                try:
                    yield
                finally:
                    if sys.platform == "win32":  # It deletes no file that any run has open.
                        lock.close()
                    with suppress(OSError):
                        path.unlink()
                return


class Terminated(KeyboardInterrupt):
    """SIGTERM, which must clean up as Ctrl-C does."""


@contextmanager
def unwinding_on_sigterm() -> Iterator[None]:
    """Let SIGTERM end the process only after the block's clean-up, unless the caller handles it."""

    def unwind(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # A second one must not cut that short.
        raise Terminated

    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, unwind)
    try:
        yield
    except Terminated:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTERM)
        raise
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


@contextmanager
def staged(folder: Path, clearing: Clearing | None = None) -> Iterator[Path]:
    """Yield a scratch folder whose files all move into `folder`, or none if anything fails.

    What a killed run left is put right first, so look at `folder` only inside the block. To be sure
    that no other run changes it afterwards, look in `clearing`.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with unwinding_on_sigterm(), _hidden_folder(folder) as hidden:
            with _turn(folder):
                _clear_dead_runs(folder, hidden)
            yield hidden / _NEW
            with _turn(folder):
                _clear_dead_runs(folder, hidden)
                _replace_all(hidden, folder, clearing)
    except OSError as error:
        raise refusal(
            "cannot_write",
            f"Cannot write to {folder}: {error.strerror or error}. Choose another folder, or close "
            "any program that has its files open.",
        ) from None
