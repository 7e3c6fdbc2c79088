"""Made-up trials whose right answers come from literal implementations of the methods."""

import json
from pathlib import Path

import pytest
from helpers import command

from crtnd.analysis import exposure

CASES = [
    case | {"folder": path.parent}
    for path in sorted(Path(__file__).parent.glob("cases/*/cases.json"))
    for case in json.loads(path.read_text(encoding="utf-8"))
]
TOLERANCES = {"estimate": 0.001, "ci_low": 0.02, "ci_high": 0.02, "p_value": 0.01}


@pytest.mark.parametrize("case", CASES, ids=lambda c: " ".join([c["file"], *c["options"]]))
def test_case_holds(case, monkeypatch):
    if case.get("part") != "by_exposure":
        # The exact table by exposure time is slow, and this case does not look at it.
        monkeypatch.setattr(exposure, "LARGEST_EXACT_TABLE", 0)
    options = case["options"]
    if "--exposure-time" not in options:
        options = [*options, "--methods", case.get("method", "score")]
    outcome = command("analyze", case["folder"] / case["file"], *options)
    if "refusal" in case:
        assert (outcome.status, outcome.codes) == (2, ["window_unobserved"])
        assert case["refusal"] in outcome.message
        return
    answer = outcome.answer
    results = {row["method"]: row for row in answer["results"]}
    for key in case.keys() & TOLERANCES.keys():
        assert results[case["method"]][key] == pytest.approx(case[key], rel=TOLERANCES[key])
    for expected in case.get("rows", ()):
        name, value = next(iter(expected.items()))
        (row,) = (row for row in answer[case["part"]] if row[name] == value)
        for key in expected.keys() - {name}:
            assert row[key] == pytest.approx(expected[key], rel=0.005)
    assert answer["primary"] == case.get("primary", answer["primary"])
    assert case.get("warns", "") in " ".join(answer["warnings"])
    assert case.get("mentions", "") in " ".join([*answer["warnings"], *answer["notes"]])
