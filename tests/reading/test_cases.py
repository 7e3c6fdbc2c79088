"""The made-up inputs of tests/cases, each of a kind that failed on a real file."""

import json

import pytest
from helpers import CASES, command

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
