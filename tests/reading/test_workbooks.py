"""What a workbook hides, and files that are small on disk and enormous in memory."""

import subprocess
import sys

import openpyxl
import pandas as pd
import pytest
from helpers import codes, parallel
from reading.writers import ods_row, write_ods

import crtnd

TABLE = parallel().iloc[:, :4]
FAR_CORNER = ods_row(None, attributes='table:number-rows-repeated="1048000"') + ods_row(
    '<table:table-cell table:number-columns-repeated="16000"/>', "x"
)


def filled(sheet, table=TABLE):
    for row in [list(table.columns), *table.to_numpy().tolist()]:
        sheet.append(row)
    return sheet


@pytest.fixture
def book():
    book = openpyxl.Workbook()
    filled(book.active)
    return book


@pytest.fixture
def read(book, tmp_path):
    def save_and_read(**options):
        book.save(path := tmp_path / "trial.xlsx")
        return crtnd.read_trial(path, **options)

    return save_and_read


def assert_whole(trial):
    pd.testing.assert_frame_equal(trial.to_frame(), TABLE)


@pytest.mark.parametrize("value", ["#REF!", "#N/A", "=Other!A1"])
@pytest.mark.parametrize("row", [2, 5, 13])
@pytest.mark.parametrize("margin", [0, 2])
def test_row_of_errors_or_of_formulas_does_not_vanish(book, read, value, row, margin):
    for cell in book.active[row]:
        cell.value = value
    book.active.move_range("A1:D13", cols=margin)
    with pytest.raises(crtnd.InputError, match=f"row {row},"):
        read()


def test_errors_in_an_unused_column_stop_nothing(book, read):
    book.active["E1"], book.active["E2"], book.active["E3"] = "rate", "#DIV/0!", "=C3/D3"
    assert_whole(read())


def test_hidden_sheet_is_read_only_when_named(book, read):
    filled(book.create_sheet("Draft", 0), TABLE[:8]).sheet_state = "hidden"
    book.active = 1
    assert_whole(read())
    assert len(read(sheet="Draft").clusters) == 8


def test_hidden_rows_are_read_with_a_warning(book, read, tmp_path):
    book.active.row_dimensions[13].hidden = True
    last = ods_row(*TABLE.iloc[-1], attributes='table:visibility="filter"')
    write_ods(TABLE[:-1], path := tmp_path / "trial.ods", last)
    for trial in (read(), crtnd.read_trial(path)):
        assert_whole(trial)
        assert codes(trial.warnings) == ["hidden_rows"]
        assert ": 13." in trial.warnings[0]


def test_summary_and_schedule_are_no_rivals_of_the_table(book, read):
    book.create_sheet("Summary", 0).append(["Arm", "Cases", "Total"])
    book.create_sheet("Schedule", 0).append(["Cluster", "Arm", "Start"])
    assert_whole(read())


def test_only_the_filled_cells_of_the_sheet_in_use_count(book, read, tmp_path):
    book.active["XFD1048576"].font = openpyxl.styles.Font(bold=True)
    other = book.create_sheet("Scratch")
    other["A1"] = other["XFD1048576"] = "x"
    assert_whole(read())
    scratch = f'<table:table table:name="Scratch">{FAR_CORNER}</table:table>'
    write_ods(TABLE, path := tmp_path / "trial.ods", more_sheets=scratch)
    assert_whole(crtnd.read_trial(path))


CAPPED = """
import pathlib, resource, sys
import crtnd
resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9))
for path in sorted(pathlib.Path(sys.argv[1]).iterdir()):
    try:
        crtnd.read_trial(path)
    except crtnd.InputError as error:
        print(error)
"""


@pytest.mark.process
@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces the cap.")
def test_enormous_tables_are_refused_within_a_gigabyte(book, tmp_path, monkeypatch):
    write_ods(TABLE, tmp_path / "a.ods", FAR_CORNER)
    cell = '<table:table-cell table:number-columns-repeated="60000" office:string-value="x"/>'
    write_ods(TABLE, tmp_path / "b.ods", ods_row(cell))
    book.active["AV1000000"] = "x"
    book.save(tmp_path / "c.xlsx")
    (tmp_path / "d.csv").write_text("ab," * 2_000_000 + "\n")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    done = subprocess.run([sys.executable, "-c", CAPPED, tmp_path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    units = ["empty grid", "columns", "empty grid", "columns"]
    for unit, message in zip(units, done.stdout.splitlines(), strict=True):
        assert f"{unit}, and the limit is" in message
