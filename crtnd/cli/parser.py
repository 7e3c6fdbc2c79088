"""The command line's options. Each is named after the Python argument that it sets."""

import argparse
from functools import partial

from crtnd import __version__

_SHARED: dict[str, dict] = {
    "--covariates": {"metavar": "A,B", "help": "columns to adjust for"},
    "--categorical": {"metavar": "A,B", "help": "covariates whose numbers are category codes"},
    "--methods": {"metavar": "A,B", "help": "methods to run, in place of the usual ones"},
    "--level": {"type": float, "help": "confidence level (default 0.95)"},
    "--strata": {"metavar": "COLUMN", "help": "strata or matched pairs of the randomization"},
    "--allocations": {
        "metavar": "FILE",
        "help": "a constrained design: one row an allocation, one column a cluster",
    },
    "--seed": {"type": int, "metavar": "N", "help": "random seed (default 0)"},
    "--relative-risk": {"metavar": "A,B", "help": "true relative risks"},
    "--replicates": {"type": int, "metavar": "N", "help": "simulated trials for each row"},
    "--sensitivity": {"type": float, "metavar": "P", "help": "of the test (default 1)"},
    "--specificity": {"type": float, "metavar": "P", "help": "of the test (default 1)"},
    "--workers": {"type": int, "metavar": "N", "help": "processes (default: every core)"},
    "--sum-rows": {"action": "store_true", "help": "add up a cluster's rows of counts"},
    "--format": {
        "dest": "formats",
        "metavar": "A,B",
        "help": "of a report: html, pdf, docx, ipynb (default html,pdf)",
    },
    "--json": {"action": "store_true", "help": "print one JSON object"},
}


def _shared(command: argparse.ArgumentParser | argparse._ArgumentGroup, *flags: str) -> None:
    for flag in flags:
        command.add_argument(flag, **_SHARED[flag])


def _file(command: argparse.ArgumentParser, nargs: str | None = None) -> argparse._ArgumentGroup:
    kinds = "CSV, TSV, Excel, Stata, SPSS, SAS or R"
    command.add_argument("file", metavar="FILE", nargs=nargs, help=kinds)
    group = command.add_argument_group("reading the file")
    group.add_argument(
        "--column",
        dest="columns",
        action="append",
        metavar="ROLE=NAME",
        help="roles: cluster, treated, start, period, test_positive, test_negative, total, result, "
        "count",
    )
    group.add_argument("--where", action="append", metavar="COLUMN=A,B", help="keep these rows")
    group.add_argument("--sheet", help="a workbook's sheet, by name or from 1")
    group.add_argument("--encoding", help="of a text file, such as cp1258")
    group.add_argument("--decimal", metavar="MARK", help='the decimal mark, "." or ","')
    return group


def _report(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("notebooks", nargs="*", metavar="NOTEBOOK", help="bundled names or paths (default: all)")
    add("--out", metavar="DIR", help="default: reports")
    _shared(command, "--format")
    add(
        "-p",
        "--parameter",
        dest="words",
        nargs=2,
        action="append",
        metavar=("NAME", "VALUE"),
        help="set a notebook parameter",
    )


def _notebooks(command: argparse.ArgumentParser) -> None:
    command.add_argument("folder", metavar="DIR")
    command.add_argument("--overwrite", action="store_true", help="replace files of the same name")


def _analyze(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--analysis-plan", metavar="FILE", help="these options in YAML; a flag overrides it")
    add("--primary", metavar="METHOD", help="the headline (default: chosen by a rule)")
    _shared(command, "--covariates", "--categorical")
    add("--endpoints", metavar="A,B", help="further columns of positives: counts, yes/no or words")
    add("--subgroups", metavar="A,B", help="columns of participants or of clusters")
    add("--dose", metavar="COLUMN", help="the dose received, for the dose-response methods")
    _shared(command, "--methods", "--level", "--strata", "--allocations")
    add("--washout", type=int, metavar="K", help="leave out a wedge's first K treated periods")
    add("--zero-correction", type=float, metavar="C", help="add C to counts before a log (biased)")
    add("--draws", type=int, metavar="N", help="sample size for a large design (default 99999)")
    add("--report", metavar="DIR", help="write a report there, with CSV and JSON")
    _shared(command, "--format", "--seed", "--json")
    reading = _file(command, nargs="?")
    _shared(reading, "--sum-rows")
    add = reading.add_argument
    add("--baseline", metavar="A,B", help="periods from before the trial, to adjust for")
    for word in ("treated", "control"):
        add(f"--{word}-label", action="append", metavar="VALUE", help=f"a value that means {word}")
    for word in ("positive", "negative"):
        add(f"--{word}-label", metavar="VALUE", help=f"the value that means {word}")
    add("--drop-inconclusive", action="store_true", help="leave out unclear and missing results")


def _simulate(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("study", metavar="STUDY", help="parallel, stepped-wedge or dose-response")
    add("--whole-counts", action="store_true", help="Poisson counts, in place of fractional ones")
    _shared(command, "--relative-risk", "--replicates", "--methods", "--seed")
    _shared(command, "--sensitivity", "--specificity")
    add("--scale-negatives", action="store_true", help="divide negatives by 2X, as the text says")
    add("--proportional-totals", action="store_true", help="wedge negatives as the text says")
    add("--ascertainment-draws", type=int, metavar="N", help="redraw ascertainment (Figure 1)")
    add("--scheduler", metavar="ADDRESS", help="run on a Dask cluster")
    _shared(command, "--workers", "--json")


def _power(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--relative-risk", required=True, **_SHARED["--relative-risk"])
    add("--cases", required=True, metavar="N,N", help="test-positives expected with no effect")
    add("--target-power", type=float, metavar="P", help="find the cases for it (default 0.8)")
    _shared(command, "--methods", "--covariates", "--categorical", "--level")
    add("--clusters", type=int, metavar="N", help="default: as many as the file has")
    add("--treated-share", type=float, metavar="P", help="default 0.5")
    add("--steps", metavar="N,N", help="a stepped wedge: clusters that start in each period")
    add("--ascertainment", type=float, metavar="C", help="care-seeking under treatment (default 1)")
    add("--ascertainment-cv", type=float, metavar="CV", help="its spread over clusters (default 0)")
    add("--zero-correction", type=float, metavar="C", help="given a zero cell (default 0.5)")
    _shared(command, "--allocations", "--sensitivity", "--specificity")
    _shared(command, "--replicates", "--seed", "--workers", "--json")
    _shared(_file(command), "--sum-rows")


def _randomize(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--treated", type=int, required=True, metavar="N", help="clusters to treat")
    add("--balance", required=True, metavar="A,B", help="columns to balance")
    add("--keep", type=float, metavar="SHARE", help="of the allocations (default 0.1)")
    add("--seed", type=int, required=True, metavar="N", help="decides the draw")
    add("--out", required=True, metavar="DIR", help="for the list, the assignment and the record")
    add("--overwrite", action="store_true", help="replace an earlier draw")
    _shared(command, "--strata", "--categorical", "--level", "--json")
    _file(command)


def build_parser() -> argparse.ArgumentParser:
    """An option that is not given is left out, so the Python default applies."""
    parser = argparse.ArgumentParser(
        prog="crtnd",
        description="Analyse, simulate and plan cluster-randomized test-negative trials.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"crtnd {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    add = partial(commands.add_parser, argument_default=argparse.SUPPRESS, allow_abbrev=False)
    for name, fill, summary in (
        ("report", _report, "run notebooks and render them as HTML and PDF"),
        ("notebooks", _notebooks, "copy the notebooks and the example plan to a folder"),
        ("analyze", _analyze, "estimate the relative risk from a trial's data"),
        ("simulate", _simulate, "rerun one of the paper's simulation studies"),
        ("power", _power, "simulate the power of a planned trial"),
        ("randomize", _randomize, "draw a covariate-constrained allocation"),
    ):
        fill(add(name, help=summary, description=summary))
    return parser
