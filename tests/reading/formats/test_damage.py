"""Files that are damaged, too large, or in need of an option to be opened."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from helpers import parallel, participants, refuses, save, wedge
from reading.writers import for_r

import crtnd
from crtnd.reading.formats import size_limits
from crtnd.reading.formats.opening import open_grids

TABLE = parallel(tests=15).iloc[:, :4]


@pytest.mark.parametrize("ending", ["csv", "xlsx", "dta", "sav", "sas7bdat", "xpt", "ods", "rds"])
@pytest.mark.parametrize(
    "content",
    [b"", b"PK\x03\x04 cut short", np.random.default_rng(0).bytes(3000), b'cluster,arm\n"open,1\n'],
    ids=["empty", "cut short", "noise", "open quote"],
)
def test_damaged_file_is_named(content, ending, tmp_path):
    (path := tmp_path / f"trial.{ending}").write_bytes(content)
    with pytest.raises(crtnd.InputError, match=path.name):
        crtnd.read_trial(path)


@pytest.mark.parametrize(
    "unit",
    ["megabytes", "rows", "columns", "spreadsheet cells", "clusters", "periods", "cluster-periods"],
)
def test_limit_is_enforced(unit, tmp_path, monkeypatch):
    monkeypatch.setitem(size_limits.LIMITS, unit, 0 if unit == "megabytes" else 4)
    path = save(wedge(), tmp_path / "trial.csv")
    if unit == "spreadsheet cells":
        wedge().to_excel(path := tmp_path / "trial.xlsx", index=False)
    with refuses("too_large") as caught:
        crtnd.read_trial(path)
    assert caught.match(f" {unit},")


PEOPLE = participants(TABLE)


@pytest.mark.parametrize("mark", ['"', '" ', ' "'])
@pytest.mark.parametrize("delimiter", [",", "\t", ";"])
@pytest.mark.parametrize("place", [0, 1, 3])
@pytest.mark.parametrize("copies", [1, 40])
def test_ditto_marks_swallow_no_rows(mark, delimiter, place, copies, tmp_path):
    people = PEOPLE.copy()
    people.insert(place, "note", "ok")
    plain = people.to_csv(index=False, sep=delimiter, header=False)
    people.iloc[[5, 9], place] = "DITTO"
    text = people.to_csv(index=False, sep=delimiter).replace("DITTO", mark) + plain * (copies - 1)
    (path := tmp_path / "trial.txt").write_text(text, encoding="utf-8", newline="")
    with pytest.raises(crtnd.InputError, match=r"lines? 7.* ditto"):
        crtnd.read_trial(path)


def test_encoding_of_a_stata_file(tmp_path):
    path = tmp_path / "trial.dta"
    table = TABLE.replace({"cluster": {"c1": "Сити".encode("cp1251").decode("latin-1")}})
    table.to_stata(path, write_index=False, version=114)
    assert "Сити" in crtnd.read_trial(path, encoding="cp1251").clusters
    with refuses("unknown_encoding"):
        crtnd.read_trial(path, encoding="russian")


def test_r_workspace_with_two_tables(tmp_path):
    tables = {"draft": for_r(TABLE[:8]), "final": for_r(TABLE)}
    rdata.write_rda(path := tmp_path / "trial.rda", tables)
    with pytest.raises(crtnd.InputError, match='"draft" and "final"'):
        crtnd.read_trial(path)
    pd.testing.assert_frame_equal(crtnd.read_trial(path, sheet="final").to_frame(), TABLE)


@pytest.mark.parametrize(("kind", "ending"), [("dta", "dta"), ("sav", "sav"), ("xport", "xpt")])
def test_variable_labels_are_kept(kind, ending, tmp_path):
    labels = {"treated": "0=intervention, 1=control"}
    path = str(tmp_path / f"trial.{ending}")
    getattr(pyreadstat, f"write_{kind}")(TABLE, path, column_labels=labels)
    assert open_grids(path)[0].labels == labels
