"""A set of files is replaced whole, or not at all."""

import errno
import itertools
import json
import os
import signal
import stat
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from helpers import BASELINE, parallel, refuses

import crtnd
from crtnd.cli import main
from crtnd.support.files import staged
from crtnd.support.runs import RECORD, one_run

NAMES = ["a.csv", "b.csv", "c.csv", "d.csv"]
EARLIER = {"a.csv": "old", "c.csv": "old", "d.csv": "old", "mine.txt": "old"}


@pytest.fixture
def folder(tmp_path):
    for name, words in EARLIER.items():
        (tmp_path / name).write_text(words, encoding="utf-8")
    return tmp_path


def contents(folder):
    return {
        path.name: contents(path) if path.is_dir() else path.read_text(encoding="utf-8")
        for path in folder.iterdir()
        if path.name != RECORD
    }


def write(folder):
    with staged(folder) as scratch:
        for name in NAMES:
            (scratch / name).write_text("new", encoding="utf-8")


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
    with refuses("file_not_replaced") as caught:
        write(folder)
    assert name in str(caught.value)
    assert contents(folder) == EARLIER
    monkeypatch.undo()
    write(folder)
    assert contents(folder) == EARLIER | dict.fromkeys(NAMES, "new")


@pytest.mark.parametrize("command", ["randomize", "notebooks"])
def test_each_command_replaces_all_of_its_files_or_none(command, tmp_path, monkeypatch, capsys):
    arguments, names = {
        "randomize": (
            [
                BASELINE,
                *["--treated", "2", "--balance", "population", "--keep", "1", "--seed", "1"],
                "--overwrite",
                "--out",
            ],
            ["allocations.csv", "assignment.csv"],
        ),
        "notebooks": (["--overwrite"], ["example_plan.yaml", "trial_report.ipynb"]),
    }[command]
    arguments = [command, *map(str, arguments), str(tmp_path)]
    for name in names:
        (tmp_path / name).write_text("old", encoding="utf-8")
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
    with refuses("write_not_undone") as caught:
        write(folder)
    (hidden,) = folder.glob(".crtnd-*")
    assert str(hidden) in str(caught.value)
    assert (hidden / "earlier" / "a.csv").read_text(encoding="utf-8") == "old"
    monkeypatch.undo()
    with staged(folder):
        pass
    assert contents(folder) == EARLIER


def test_folder_in_the_way_is_named(folder):
    (folder / "b.csv").mkdir()
    with refuses("folder_in_the_way"):
        write(folder)
    assert (folder / "a.csv").read_text(encoding="utf-8") == "old"


def test_files_are_born_with_the_permissions_of_their_folder(folder, monkeypatch):
    """Windows makes a folder of mode 0o700 private, and a file keeps that when it moves out."""
    modes, mkdir = {}, os.mkdir

    def recording(path, mode=0o777, **options):
        modes[Path(path).resolve()] = mode
        mkdir(path, mode, **options)

    monkeypatch.setattr(os, "mkdir", recording)
    with staged(folder) as scratch:
        assert scratch.parents[1] == folder.resolve()
        assert modes[scratch] == modes[scratch.parent] == 0o777
        (scratch / "b.csv").write_text("new", encoding="utf-8")
    moved, made_there = (stat.S_IMODE((folder / n).stat().st_mode) for n in ("b.csv", "mine.txt"))
    assert moved == made_there


def killed_at(step, action):
    """Do it in a copy of this process, which is killed before that change to the disk, if any."""
    if child := os.fork():
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        assert status in (0, -signal.SIGKILL)
        return status != 0
    steps = itertools.count()

    def mortal(function):
        def change(*arguments, **options):
            if next(steps) == step:
                os.kill(os.getpid(), signal.SIGKILL)
            return function(*arguments, **options)

        return change

    try:
        for name in ("replace", "rename", "unlink", "utime"):
            setattr(os, name, mortal(getattr(os, name)))
        action()
        os._exit(0)
    finally:
        os._exit(1)


def a_run(folder, words, *names):
    files = dict.fromkeys(["results.json", *names], words)
    with one_run(folder) as scratch:
        for name in files:
            (scratch / name).write_text(words, encoding="utf-8")
    return files


@pytest.mark.posix
@pytest.mark.process
def test_kill_at_any_step_mixes_nothing_and_the_next_run_loses_nothing(tmp_path):
    outcomes = []
    for step in itertools.count():
        folder = tmp_path / str(step)
        old = a_run(folder, "old", "secondary.csv", "results.csv", "trial_report.docx")
        (folder / "trial_report.docx").write_text("edited", encoding="utf-8")
        old["trial_report.docx"] = "edited"
        if not killed_at(step, lambda folder=folder: a_run(folder, "new", "results.csv")):
            break
        left = {path.read_text(encoding="utf-8") for path in folder.glob("[!.]*.*")}
        assert left == {"new"} or "new" not in left
        with staged(folder):
            pass
        # A kill while the hidden folder is being deleted leaves one that holds no file of a run.
        found = {name: what for name, what in contents(folder).items() if name[0] != "."}
        assert not list(folder.glob(".crtnd-*/*/*"))
        new = {"results.json": "new", "results.csv": "new"}
        assert found in (old, new | {"set-aside-1": {"trial_report.docx": "edited"}})
        outcomes.append(found == old)
    assert outcomes.count(True) >= 5
    assert outcomes.count(False) >= 3


@pytest.mark.posix
@pytest.mark.process
def test_dead_runs_only_copy_is_set_aside_if_its_place_is_taken(folder, capsys):
    assert killed_at(3, lambda: write(folder))
    (folder / "a.csv").write_text("made since", encoding="utf-8")
    with staged(folder):
        pass
    aside = {"set-aside-1": {"a.csv": "old", "c.csv": "old"}}
    assert contents(folder) == {"a.csv": "made since", "d.csv": "old", "mine.txt": "old"} | aside
    assert f"moved a.csv and c.csv to {folder / 'set-aside-1'}" in capsys.readouterr().err


def test_of_two_draws_at_once_only_the_one_that_is_kept_succeeds(tmp_path, monkeypatch):
    """Both have written their files before either moves one, and the first to move is slow."""
    write_bytes, replace = Path.write_bytes, os.replace
    both_written, second_is_moving = threading.Barrier(2, timeout=60), threading.Event()
    movers = []

    def write_and_meet(path, content):
        write_bytes(path, content)
        both_written.wait()

    def replace_slowly(source, target):
        if movers:
            second_is_moving.set()
        movers.append(threading.get_ident())
        second_is_moving.wait(0.2)
        replace(source, target)

    draws = [crtnd.randomize(parallel(0, 8), treated=4, seed=seed) for seed in (0, 1)]
    monkeypatch.setattr(Path, "write_bytes", write_and_meet)
    monkeypatch.setattr(os, "replace", replace_slowly)
    with ThreadPoolExecutor(2) as threads:
        errors = [run.exception() for run in [threads.submit(x.save, tmp_path) for x in draws]]
    kept = json.loads((tmp_path / "randomization.json").read_bytes())["settings"]["seed"]
    assert errors[kept] is None
    assert errors[1 - kept].code == "draw_exists"
    assert len(set(movers)) == 1
    assert len(contents(tmp_path)) == 3


@pytest.mark.posix
def test_file_system_without_locks_is_written_to(folder, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", unsupported)
    write(folder)
    assert contents(folder) == EARLIER | dict.fromkeys(NAMES, "new")


@pytest.mark.posix
@pytest.mark.process
def test_sigterm_ends_a_program_only_after_its_temporary_folder_is_gone(folder):
    if child := os.fork():
        assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGTERM
        assert contents(folder) == EARLIER
        return
    try:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        with staged(folder) as scratch:
            (scratch / "a.csv").write_bytes(b"new")
            signal.raise_signal(signal.SIGTERM)
    finally:
        os._exit(1)


@pytest.mark.parametrize("handler", [signal.SIG_DFL, print])
def test_callers_handling_of_sigterm_is_kept(folder, handler):
    previous = signal.signal(signal.SIGTERM, handler)
    try:
        with staged(folder):
            assert (signal.getsignal(signal.SIGTERM) is handler) == (handler is print)
        assert signal.getsignal(signal.SIGTERM) is handler
    finally:
        signal.signal(signal.SIGTERM, previous)


def test_live_run_is_left_alone_however_old(folder):
    with staged(folder) as scratch:
        (scratch / "slow.csv").write_text("slow", encoding="utf-8")
        os.utime(scratch.parent, (0, 0))
        write(folder)
    assert contents(folder) == EARLIER | dict.fromkeys(NAMES, "new") | {"slow.csv": "slow"}


def test_hidden_folder_of_an_earlier_release_is_cleared_after_a_day(folder):
    hidden = folder / ".crtnd-0123456789ab"
    hidden.mkdir()
    (hidden / "a.csv").write_text("old", encoding="utf-8")
    (hidden / "c.csv").write_text("the only copy", encoding="utf-8")
    with staged(folder):
        assert len(contents(hidden)) == 2
        os.utime(hidden, (0, 0))
    assert contents(folder) == EARLIER | {"set-aside-1": {"c.csv": "the only copy"}}


def test_second_run_removes_the_firsts_files_and_no_others(tmp_path, capsys):
    a_run(tmp_path, "old", "secondary.csv", "trial_report.docx", "01_introduction.html")
    mine = {"notes.txt": "mine", "trial_report.pdf": "printed by me"}
    for name, words in mine.items():
        (tmp_path / name).write_text(words, encoding="utf-8")
    new = a_run(tmp_path, "new", "trial_report.html")
    assert contents(tmp_path) == new | mine | {"01_introduction.html": "old"}
    assert capsys.readouterr().err == ""
    record = (tmp_path / RECORD).read_text(encoding="utf-8")
    assert "01_introduction.html" in record
    assert "secondary.csv" not in record


def test_edited_report_is_set_aside_each_time(tmp_path, capsys):
    a_run(tmp_path, "old", "trial_report.docx")
    (tmp_path / "trial_report.docx").write_text("first edit", encoding="utf-8")
    a_run(tmp_path, "new", "trial_report.docx")
    (tmp_path / "trial_report.docx").write_text("second edit", encoding="utf-8")
    a_run(tmp_path, "newest")
    assert contents(tmp_path) == {
        "results.json": "newest",
        "set-aside-1": {"trial_report.docx": "first edit"},
        "set-aside-2": {"trial_report.docx": "second edit"},
    }
    assert capsys.readouterr().err.count("Warning: moved trial_report.docx to") == 2


@pytest.mark.parametrize("record", [None, "<<<<<<< HEAD", '{"sha256": 5}'])
def test_run_that_is_not_on_record_is_set_aside(tmp_path, record):
    old = a_run(tmp_path, "old", "secondary.csv", "trial_report.docx")
    old["trial_report.ipynb"] = '{"metadata": {"crtnd": {"executed": true}}}'
    (tmp_path / "trial_report.ipynb").write_text(old["trial_report.ipynb"], encoding="utf-8")
    (tmp_path / RECORD).unlink()
    if record:
        (tmp_path / RECORD).write_text(record, encoding="utf-8")
    new = a_run(tmp_path, "new")
    assert contents(tmp_path) == new | {"set-aside-1": old}


def test_first_run_leaves_a_users_files_that_have_its_names(tmp_path):
    mine = {"secondary.csv": "my data", "trial_report.ipynb": '{"metadata": {"crtnd": {}}}'}
    for name, words in mine.items():
        (tmp_path / name).write_text(words, encoding="utf-8")
    new = a_run(tmp_path, "new")
    assert contents(tmp_path) == new | mine
