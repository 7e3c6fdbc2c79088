"""A finding's three wordings, and remedies that can be pasted."""

import pickle
import shlex

import pytest
from helpers import Awkward, parallel

import crtnd
from crtnd.cli.parser import COMMANDS, build_parser
from crtnd.errors import InputError, ReportError, refusal
from crtnd.findings import Command, Message, MethodName, OptionName, Remedy, render, warning
from crtnd.options.declaration import Kind
from crtnd.support import shell
from crtnd.support.display import blocks_text
from crtnd.support.text import join_list, split_list

FINDING = warning(
    "example",
    MethodName("score", "the score test"),
    " found --nothing in score.csv.",
    advice=("Give ", Remedy(columns={"cluster": "my ward"}, sum_rows=True), "."),
    facts={"column": "my ward"},
)


def test_each_audience_has_its_wording_and_plain_text_is_never_rewritten(monkeypatch):
    monkeypatch.setattr(shell, "IS_WINDOWS", False)
    statement = "found --nothing in score.csv."
    nested = Message("", FINDING)
    assert nested == f"score {statement} Give --column 'cluster=my ward' --sum-rows."
    keywords = 'columns={"cluster": "my ward"}, sum_rows=True'
    assert render(nested, "python") == f"score {statement} Give {keywords}."
    assert render(nested, "report") == f"The score test {statement}"
    assert FINDING.remedies == [{"columns": {"cluster": "my ward"}, "sum_rows": True}]


def test_a_refusal_names_keywords_in_python_and_keeps_its_record_in_a_pickle():
    error = refusal("example", "No.", advice=("Give ", OptionName("period_by"), "."))
    error = pickle.loads(pickle.dumps(error))
    assert (str(error), error.with_flags) == ("No. Give `period_by`.", "No. Give --period-by.")
    assert (error.code, error.finding.level) == ("example", "refusal")
    assert pickle.loads(pickle.dumps(FINDING)).facts == {"column": "my ward"}


@pytest.mark.parametrize("kind", [InputError, ReportError])
def test_an_error_of_plain_text_can_be_given_a_code(kind):
    error = pickle.loads(pickle.dumps(kind("No.", code="example")))
    assert (type(error), str(error), error.code) == (kind, "No.", "example")
    assert kind("No.").code == "uncoded"


@pytest.mark.parametrize("seed", range(5))
def test_a_pasted_remedy_gives_its_values_back(seed, monkeypatch):
    monkeypatch.setattr(shell, "IS_WINDOWS", False)
    file, label, *names = Awkward(seed).several(8)
    options = {"treated_label": [f"-{label}"], "period_order": names}
    remedy = Command("analyze", f"x{file}", **options)
    parsed = build_parser().parse_args(shlex.split(render(remedy, "shell"))[1:])
    assert (parsed.file, parsed.treated_label) == (f"x{file}", [f"-{label}"])
    assert split_list(parsed.period_order[0]) == names
    assert eval(f"dict({render(Remedy(**options), 'python')})") == options
    assert split_list(join_list([f'"{label}', "a,b"])) == [f'"{label}', "a,b"]


@pytest.mark.parametrize(
    ("word", "quoted"),
    [
        (r"C:\data\a.csv", r"C:\data\a.csv"),
        ("it's a,b", '"it\'s a,b"'),
        ('say "a&b"', '"say ""a&b"""'),
        ("age=5%", '"age=5%"'),
        ("%PATH%", '""^%"PATH"^%""'),
        ("my folder\\", '"my folder\\\\"'),
    ],
)
def test_windows_gets_the_quoting_of_cmd(word, quoted, monkeypatch):
    monkeypatch.setattr(shell, "IS_WINDOWS", True)
    assert shell.quote(word) == quoted


@pytest.mark.parametrize(
    "options", [{"dose_bands": [2, 1]}, {"labels": ["a", "b"]}, {"primary": ["gee", "glmm"]}]
)
def test_no_refusal_shows_a_python_list(options):
    with pytest.raises(InputError, match=r'got "\w+,\w+"'):
        crtnd.analyze(parallel(), methods="score", **options)


def test_no_line_breaks_inside_a_remedy():
    remedy = Remedy(period_order=[f"week {week} of the year" for week in range(12)])
    assert render(remedy, "shell") in blocks_text([Message("word " * 15, remedy)])


def test_the_shell_knows_each_options_flag_and_whether_it_repeats():
    for declared in COMMANDS.values():
        for name, option in declared.items():
            if option.flag_for(name):
                assert shell.flag(name) == option.flag_for(name)
                assert (name in shell.REPEATED) == (option.kind in (Kind.VALUES, Kind.PAIRS)), name
