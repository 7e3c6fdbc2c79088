"""The made-up inputs of tests/cases, each of a kind that failed on a real file."""

import json

import pandas as pd
import pytest
from helpers import CASES, command
from reading.writers import WRITERS, written


def entries(folder):
    listed = json.loads((folder / "cases.json").read_text(encoding="utf-8"))
    return [entry | {"folder": folder} for entry in listed]


ENTRIES = [*entries(CASES), *entries(CASES / "guesses"), *entries(CASES / "surveillance")]


def run(entry, file):
    """With only the method that is checked, unless the case is about the choice among them."""
    options = entry["options"]
    if not entry.keys() & {"primary", "log_contrasts_near_score"} and "--primary" not in options:
        options = [*options, "--methods", entry.get("method", "score")]
    return command("analyze", file, *options, "--draws", 999)


def check(entry, outcome):
    if "code" in entry:
        assert entry["code"] in outcome.codes
    if "refusal" in entry:
        assert outcome.status == 2
        assert entry["refusal"].lower() in outcome.message.lower()
        return
    assert outcome.status == 0, outcome.message
    answer = outcome.answer
    results = {row["method"]: row for row in answer["results"]}
    for key in entry.keys() & {"estimate", "p_value"}:
        assert results[entry["method"]][key] == pytest.approx(entry[key], rel=1e-3)
    if "primary" in entry:
        assert answer["primary"] == entry["primary"]
    if entry.get("quiet"):
        assert answer["warnings"] == []
    if "warns" in entry:
        assert entry["warns"].lower() in " ".join(answer["warnings"]).lower()
    if "mentions" in entry:
        assert entry["mentions"] in " ".join([*answer["warnings"], *answer["notes"]]).lower()
    if entry.get("log_contrasts_near_score"):
        for name in (name for name in results if name.startswith("log_contrast")):
            assert 1 / 1.5 < results[name]["estimate"] / results["score"]["estimate"] < 1.5


def title(entry):
    return " ".join([entry["file"], *entry["options"]])


@pytest.mark.parametrize("entry", ENTRIES, ids=title)
def test_case_holds(entry, monkeypatch):
    monkeypatch.chdir(entry["folder"])
    check(entry, run(entry, entry["file"]))


PORTABLE = [
    entry
    for entry in ENTRIES
    if entry.get("kind") != "counts"
    and entry["file"].endswith(".csv")
    and entry["file"] not in ("three_decimals.csv", "units_row.csv", "protected_names.csv")
    and "--primary" not in entry["options"]
]


@pytest.mark.parametrize("number", range(len(PORTABLE)), ids=lambda i: title(PORTABLE[i]))
def test_case_holds_in_other_formats_and_row_orders(number, tmp_path, monkeypatch):
    """The cases take the formats in turn."""
    entry, endings = PORTABLE[number], list(WRITERS)
    monkeypatch.chdir(entry["folder"])
    table = pd.read_csv(entry["file"])
    # cvcrand's list goes by the order of the trial's rows.
    rows = table if "cvcrand" in title(entry) else table.sample(frac=1, random_state=number)
    check(entry, run(entry, written(rows, tmp_path, endings[number % len(endings)])))
