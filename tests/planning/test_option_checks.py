"""The checks of values that all commands share."""

import pytest
from helpers import refuses

from crtnd.findings import OptionName
from crtnd.options import checks


@pytest.mark.parametrize(
    "given", ["0,3,0", "[0, 3, 0]", " [0,3,0,] ", [0, 3, 0], "['0', '3', '0']"]
)
def test_a_list_of_numbers_may_have_brackets(given):
    assert checks.whole_list(given, "Each step", 0) == [0, 3, 0]


def test_one_number_or_method_may_have_brackets():
    assert checks.relative_risks("[0.5]") == [0.5]
    assert checks.keys("[score]") == ("score",)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("[age, sex]", ["age", "sex"]),
        ("['age', 'sex']", ["age", "sex"]),
        ('["age, years", "sex"]', ["age, years", "sex"]),
        ('["age"]', ["age"]),
        ("[]", []),
        ("[age]", ["[age]"]),
        ("[age],[sex]", ["[age]", "[sex]"]),
        ("[a] dose, weight [kg]", ["[a] dose", "weight [kg]"]),
        ('"[18, 65]"', ["[18, 65]"]),
    ],
)
def test_brackets_make_a_list_of_names_unless_they_belong_to_a_name(given, expected):
    assert checks.names(given) == expected


@pytest.mark.parametrize(
    ("check", "code"),
    [
        (checks.number, "bad_number"),
        (checks.whole, "bad_whole_number"),
        (checks.switch, "bad_switch"),
    ],
)
def test_a_refusal_names_the_option_for_its_audience(check, code):
    with refuses(code) as caught:
        check("x", OptionName("build_up"))
    assert caught.value.with_flags.startswith("--build-up must")
    assert str(caught.value).startswith("`build_up` must")
