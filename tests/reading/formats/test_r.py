"""Files that R itself wrote, by files/make.R, and the text of its write.table."""

from pathlib import Path

import pandas as pd
import pytest
from helpers import codes, parallel, participants, refuses

import crtnd
from crtnd.reading.formats.cells import Labelled, as_text
from crtnd.reading.formats.opening import open_grids
from crtnd.reading.table.header import find_header, read_body

FILES = Path(__file__).parent / "files"
TABLE = parallel().iloc[:, :4]
MONTHS = ("2020-02-01", "2020-03-01", "2020-04-01", "2020-05-01")
KINDS = {
    "descending": "4|3|2|1",
    "through_zero": "1|0|-1|-2",
    "ascending": "1|2|3|4",
    "deferred": "10||30|40",
    "deferred_double": "1.5||3|4",
    "deferred_descending": "4|3|2|1",
    "sorted": "4|3|2|1",
    "na_values": "20|||1=Infant",
    "na_range": "20|||",
    "na_text": "P=Positive||N|",
    "text_codes": "a=South|b=North|c=South|d",
    "tagged": "1=Yes||2=No|1=Yes",
    "old_haven": "1=Yes|2=No|2=No|1=Yes",
    "hmisc": "u|v|u|",
    "big": "13|-2||9007199254740993",
    "scaled": "-1|0|1|",
    "one_column": "1||3|4",
    "pair.pos": "1|2|3|4",
    "pair.neg": "5|6||8",
    "nested.a": "4|3|2|1",
    "nested.b": "a|b|c|d",
    "na_level": "u||v|u",
    "ordered": "low|high||low",
    "date": "2020-03-01|2020-04-01||2021-01-01",
    "zoned": "2020-03-01|2020-04-01||2021-01-01",
    "fields": "2020-03-01 23:30:00|2020-04-01 23:30:00||2021-01-01 23:30:00",
    "overflowing": "2021-02-01|2021-03-01||2021-12-01",
}


def header_of(name):
    return find_header(open_grids(FILES / name), len, 1)


def shown(cell):
    return f"{as_text(cell.code)}={cell.label}" if isinstance(cell, Labelled) else as_text(cell)


def test_every_kind_of_column_reads_as_r_shows_it():
    header = header_of("kinds.rds")
    columns = {column.name: column for column in read_body(header)[0]}
    found = {name: "|".join(map(shown, c.values[c.codes])) for name, c in columns.items()}
    assert found == KINDS
    assert columns["ordered"].order == ("low", "high")
    assert not header.warnings
    assert header.grid.labels == {"hmisc": "L"}


def wedge_by(period):
    trial = crtnd.read_trial(FILES / "zones.rds", columns={"period": period})
    return trial, [words for words in trial.warnings if f'"{period}"' in words]


@pytest.mark.parametrize("period", ["Jakarta", "Kathmandu", "London", "New_York", "unknown_zone"])
def test_local_midnights_with_no_zone_keep_their_day_with_a_warning(period):
    trial, (warning,) = wedge_by(period)
    assert trial.periods == MONTHS
    assert list(trial.starts) == [1, 2, 3]
    assert "local midnights, the first on 2020-02-01" in warning


def test_other_times_with_no_zone_warn_until_it_is_set():
    (warning,) = header_of("zones.rds").warnings_for(["clinic_hours"])
    assert (warning.code, "UTC" in warning) == ("times_without_zone", True)
    trial, warnings = wedge_by("mended")
    assert tuple(period[:10] for period in trial.periods) == MONTHS
    assert list(trial.starts) == [1, 2, 3]
    assert not warnings


def test_no_warning_of_a_zone_for_midnight_in_utc_or_an_unused_column():
    assert wedge_by("UTC")[0].periods == MONTHS
    assert header_of("zones.rds").warnings_for(["cluster", "start", "UTC"]) == []


def write_table(table, path, separator=" ", quote='"', names=None, ending="\n"):
    """As R's function of that name. With no `names`, it is given row.names = FALSE."""

    def line(cells):
        spelt = (f"{quote}{cell}{quote}" if isinstance(cell, str) else str(cell) for cell in cells)
        return separator.join(spelt) + ending

    rows = table.to_numpy().tolist()
    if names is not None:
        rows = [[str(name), *row] for name, row in zip(names, rows, strict=False)]
    path.write_text("".join(map(line, [table.columns, *rows])), newline="")
    return path


def assert_whole(trial, table=TABLE):
    pd.testing.assert_frame_equal(trial.to_frame(), table)


@pytest.mark.parametrize("separator", " \t,;")
@pytest.mark.parametrize("names", [None, range(1, 13), range(40, 4, -3)])
@pytest.mark.parametrize("ending", ["\n", "\r\n", " \n"])
def test_write_table(separator, names, ending, tmp_path):
    table = TABLE.replace({"cluster": {"c1": "Banda Aceh, north"}})
    trial = crtnd.read_trial(write_table(table, tmp_path / "t.txt", separator, '"', names, ending))
    assert_whole(trial, table)
    assert not trial.warnings
    assert ("r_row_names" in codes(trial.notes)) == (names is not None)


@pytest.mark.parametrize("separator", " \t")
def test_write_table_of_many_participants(separator, tmp_path):
    people = participants(parallel(tests=450).iloc[:, :4])
    path = write_table(people, tmp_path / "t.txt", separator, names=range(1, len(people) + 1))
    assert path.stat().st_size > 100_000
    assert_whole(crtnd.read_trial(path), parallel(tests=450).iloc[:, :4])


@pytest.mark.parametrize(
    ("separator", "quote", "names"),
    [(" ", "", range(1, 13)), ("\t", "", range(1, 13)), (",", '"', "abcdefghijkl")],
)
def test_less_certain_row_names_get_a_warning(separator, quote, names, tmp_path):
    trial = crtnd.read_trial(write_table(TABLE, tmp_path / "t.txt", separator, quote, names))
    assert_whole(trial)
    assert codes(trial.warnings) == ["r_row_names"]
    trial = crtnd.read_trial(write_table(TABLE, tmp_path / "t.txt", separator, quote))
    assert_whole(trial)
    assert not trial.warnings


def test_an_extra_cell_in_each_row_is_not_always_a_row_name(tmp_path):
    table = TABLE.assign(cluster=[str(i) for i in range(1, 13)])
    assert_whole(crtnd.read_trial(with_endings(table, tmp_path, ";", ";")), table)
    with refuses("too_many_cells"):
        crtnd.read_trial(with_endings(table.assign(dose=0), tmp_path, ",", ",5"))


def with_endings(table, folder, separator, ending):
    titles, *rows = table.to_csv(index=False, sep=separator).splitlines()
    (path := folder / "t.csv").write_text("\n".join([titles, *(row + ending for row in rows)]))
    return path


@pytest.mark.parametrize(("value", "mended"), [("", "NA"), ("a b", '"a b"')])
@pytest.mark.parametrize("row", [1, 11])
def test_cells_never_slide_between_spaces(value, mended, row, tmp_path):
    table = TABLE.copy()
    table.insert(1, "note", "x")
    table.loc[row, "note"] = value
    with pytest.raises(crtnd.InputError, match=f"row {row + 2}: spaces split it"):
        crtnd.read_trial(write_table(table, tmp_path / "t.txt", quote=""))
    table.loc[row, "note"] = mended
    assert_whole(crtnd.read_trial(write_table(table, tmp_path / "t.txt", quote="")))
