"""A set of files is replaced whole, or not at all."""

import os
import stat
from pathlib import Path

import pytest
from helpers import AWED, BASELINE

from crtnd.cli import main
from crtnd.errors import InputError
from crtnd.files import staged

NAMES = ["a.csv", "b.csv", "c.csv", "d.csv"]
EARLIER = {"a.csv": "old", "c.csv": "old", "d.csv": "old", "mine.txt": "old"}


@pytest.fixture
def folder(tmp_path):
    for name, words in EARLIER.items():
        (tmp_path / name).write_text(words)
    return tmp_path


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def write(folder):
    with staged(folder) as scratch:
        for name in NAMES:
            (scratch / name).write_text("new")


def hold_open(monkeypatch, name, error=None):
    """As Excel does on Windows."""
    replace = os.replace

    def refusing(source, target):
        if Path(target).name == name:
            raise error or PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)


@pytest.mark.parametrize("name", NAMES)
def test_file_held_open_changes_nothing_until_it_is_closed(folder, monkeypatch, name):
    hold_open(monkeypatch, name)
    with pytest.raises(InputError, match=f"{name} cannot be replaced .*Close any program"):
        write(folder)
    assert contents(folder) == EARLIER
    monkeypatch.undo()
    write(folder)
    assert contents(folder) == EARLIER | dict.fromkeys(NAMES, "new")


@pytest.mark.parametrize("command", ["randomize", "notebooks", "analyze"])
def test_each_command_replaces_all_of_its_files_or_none(command, tmp_path, monkeypatch, capsys):
    arguments, names = {
        "randomize": (
            [
                BASELINE,
                *["--treated", "12", "--balance", "population", "--keep", "1", "--seed", "1"],
                "--overwrite",
                "--out",
            ],
            ["allocations.csv", "assignment.csv"],
        ),
        "notebooks": (["--overwrite"], ["example_plan.yaml", "trial_report.ipynb"]),
        "analyze": (
            [AWED, "--methods", "score", "--format", "html", "--report"],
            ["results.csv", "trial_report.html"],
        ),
    }[command]
    arguments = [command, *map(str, arguments), str(tmp_path)]
    for name in names:
        (tmp_path / name).write_text("old")
    hold_open(monkeypatch, names[-1])
    assert main(arguments) == 2
    assert f"{tmp_path / names[-1]} cannot be replaced" in capsys.readouterr().err
    assert contents(tmp_path) == dict.fromkeys(names, "old")


def test_ctrl_c_between_two_files_changes_nothing(folder, monkeypatch):
    hold_open(monkeypatch, "c.csv", KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        write(folder)
    assert contents(folder) == EARLIER


def test_earlier_version_survives_if_it_cannot_be_put_back(folder, monkeypatch):
    moves, replace = [], os.replace

    def only_once(source, target):
        moves.append(target)
        if len(moves) > 1:
            raise OSError(5, "The drive has gone")
        replace(source, target)

    monkeypatch.setattr(os, "replace", only_once)
    with pytest.raises(InputError, match=r"could not be taken back: .*a\.csv") as caught:
        write(folder)
    (kept,) = folder.glob(".crtnd-*")
    assert str(kept) in str(caught.value)
    assert (kept / "a.csv").read_text() == "old"


def test_folder_in_the_way_is_named(folder):
    (folder / "b.csv").mkdir()
    with pytest.raises(InputError, match=r"b\.csv is a folder"):
        write(folder)
    assert (folder / "a.csv").read_text() == "old"


def test_files_are_born_with_the_permissions_of_their_folder(folder, monkeypatch):
    """Windows makes a folder of mode 0o700 private, and a file keeps that when it moves out."""
    modes, mkdir = {}, os.mkdir

    def recording(path, mode=0o777, **options):
        modes[Path(path).resolve()] = mode
        mkdir(path, mode, **options)

    monkeypatch.setattr(os, "mkdir", recording)
    with staged(folder) as scratch:
        assert scratch.parent == folder.resolve()
        assert modes[scratch] == 0o777
        (scratch / "b.csv").write_text("new")
    moved, made_there = (stat.S_IMODE((folder / n).stat().st_mode) for n in ("b.csv", "mine.txt"))
    assert moved == made_there
