"""The bundled examples are what the manual says that they are."""

import re
import shlex

import pandas as pd
from helpers import ROOT, command

import crtnd


def test_bundled_allocations_are_those_of_the_guides_draw(tmp_path, monkeypatch):
    guide = (ROOT / "docs" / "guide.md").read_text(encoding="utf-8")
    words = re.search(r"^\$ crtnd (randomize data/made_up_wards.csv .*) --out draw", guide, re.M)
    monkeypatch.chdir(ROOT)
    assert command(*shlex.split(words[1]), "--out", tmp_path).status == 0
    bundled = crtnd.data_file("made_up_allocations.csv")
    assert (tmp_path / "allocations.csv").read_bytes() == bundled.read_bytes()
    assert len(pd.read_csv(bundled)) == 31_794
    drawn = pd.read_csv(tmp_path / "assignment.csv", index_col=0)["treated"]
    arms = pd.read_csv(crtnd.data_file("made_up_enrolment.csv")).groupby("ward")["arm"].first()
    assert drawn.to_dict() == (arms != "Control").astype(int).to_dict()
