"""The made-up inputs of tests/cases, each of a kind that failed on a real file."""

import json

import pandas as pd
import pytest
from helpers import CASES, command
from reading.writers import WRITERS, written

ENTRIES = json.loads((CASES / "cases.json").read_text())


def check(entry, outcome):
    if "refusal" in entry or (outcome.status and "or_refusal" in entry):
        assert outcome.status == 2
        assert entry.get("refusal", entry.get("or_refusal")) in outcome.message
        return
    assert outcome.status == 0, outcome.message
    answer = outcome.answer
    results = {row["method"]: row for row in answer["results"]}
    for key in entry.keys() & {"estimate", "p_value"}:
        assert results[entry["method"]][key] == pytest.approx(entry[key], rel=1e-3)
    if "primary" in entry:
        assert answer["primary"] == entry["primary"]
    if "warns" in entry:
        assert any(entry["warns"] in warning for warning in answer["warnings"])
    if entry.get("log_contrasts_near_score"):
        for name in (name for name in results if name.startswith("log_contrast")):
            assert 1 / 1.5 < results[name]["estimate"] / results["score"]["estimate"] < 1.5


def title(entry):
    return " ".join([entry["file"], *entry["options"]])


@pytest.mark.parametrize("entry", ENTRIES, ids=title)
def test_case_holds(entry, monkeypatch):
    monkeypatch.chdir(CASES)
    check(entry, command("analyze", entry["file"], *entry["options"]))


@pytest.mark.parametrize(
    "entry",
    [entry for entry in ENTRIES if entry["kind"] == "files" and entry["file"].endswith(".csv")],
    ids=title,
)
def test_case_holds_in_every_format_and_row_order(entry, tmp_path, monkeypatch):
    monkeypatch.chdir(CASES)
    table = pd.read_csv(entry["file"])
    options = [*entry["options"], "--methods", entry.get("method", "log_contrast"), "--draws", 99]
    for seed, ending in enumerate(WRITERS):
        # cvcrand's list goes by the order of the trial's rows.
        rows = table if "cvcrand" in title(entry) else table.sample(frac=1, random_state=seed)
        outcome = command("analyze", written(rows, tmp_path, ending), *options)
        if "warns" in entry:
            outcome.answer["warnings"] = [words.lower() for words in outcome.answer["warnings"]]
        check(entry, outcome)
