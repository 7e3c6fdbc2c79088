"""The command line, built from the options' declarations."""

import argparse
from collections.abc import Mapping
from typing import Any

import crtnd
from crtnd.findings import OptionName, warning
from crtnd.options import planning
from crtnd.options.analysis import OPTIONS
from crtnd.options.declaration import Kind, Option, declared_by
from crtnd.options.shared import COMMON, OUTPUT
from crtnd.options.simulation import StudyOptions
from crtnd.support.text import named

_JSON = Option(OUTPUT, "print one JSON object", kind=Kind.SWITCH)
_FORMATS = Option(
    OUTPUT, "html, pdf, docx, ipynb (default html,pdf)", "A,B", kind=Kind.NAMES, flag="--format"
)
_TABLE = "CSV, TSV, Excel, Stata, SPSS, SAS or R"

# Each command's options: those of its Python function, and those that only a command needs.
COMMANDS = {
    "analyze": {
        "analysis_plan": Option(COMMON, "these options in YAML; a flag overrides it", "FILE"),
        "report": Option(COMMON, "write a report there, with CSV and JSON", "DIR"),
        "formats": _FORMATS,
        "json": _JSON,
        **OPTIONS,
    },
    "power": {**declared_by(*planning.POWER), "json": _JSON},
    "randomize": {
        "out": Option(COMMON, "for the list, the assignment and the record", "DIR", required=True),
        **declared_by(*planning.RANDOMIZE),
        "overwrite": Option(OUTPUT, "replace an earlier draw", kind=Kind.SWITCH),
        "json": _JSON,
    },
    "simulate": {**StudyOptions.declared(), "json": _JSON},
    "report": {"out": Option(OUTPUT, "the folder (default: reports)", "DIR"), "formats": _FORMATS},
    "notebooks": {"overwrite": Option(OUTPUT, "replace files of the same name", kind=Kind.SWITCH)},
}
_SUMMARIES = {
    "analyze": "estimate the relative risk from a trial's data",
    "power": "simulate the power of a planned trial",
    "randomize": "draw an allocation",
    "simulate": "rerun one of the paper's simulation studies",
    "report": "run notebooks and render them as HTML and PDF",
    "notebooks": "copy the notebooks and the example plan to a folder",
}


class _Version(argparse.Action):
    """Looking the version up takes longer than all the rest of --help, so it waits until asked."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        print(f"crtnd {crtnd.__version__}")
        parser.exit()


def _add_flags(command: argparse.ArgumentParser, declared: Mapping[str, Option]) -> None:
    titles = dict.fromkeys(each.group for each in declared.values())
    groups = {title: command.add_argument_group(title) for title in titles}
    for name, each in declared.items():
        if not (flag := each.flag_for(name)):
            continue
        add, words = groups[each.group].add_argument, each.explanation.replace("%", "%%")
        if each.kind is Kind.SWITCH:
            add(flag, dest=name, action="store_true", help=words)
        else:
            add(
                flag,
                dest=name,
                action="append",
                metavar=each.metavar,
                required=each.required,
                help=words,
            )


def settle_repeats(command: str, given: dict[str, Any]) -> list[str]:
    """A repeated list adds up. Any other option keeps its last value, and a warning is returned."""
    warnings: list[str] = []
    for name, each in COMMANDS[command].items():
        if name not in given or each.kind in (Kind.SWITCH, Kind.VALUES, Kind.PAIRS):
            continue
        values = given[name]
        given[name] = ",".join(values) if each.kind is Kind.NAMES else values[-1]
        if each.kind is not Kind.NAMES and len(set(values)) > 1:
            warnings.append(
                warning(
                    "repeated_option",
                    OptionName(name),
                    f" was given as {named(values)}. It takes one value, so only the last was "
                    "used.",
                )
            )
    return warnings


def build_parser() -> argparse.ArgumentParser:
    """An option that is not given is left out, so the Python default applies."""
    parser = argparse.ArgumentParser(
        prog="crtnd",
        description="Analyse, simulate and plan cluster-randomized test-negative trials.",
        allow_abbrev=False,
    )
    parser.add_argument(
        "--version",
        action=_Version,
        nargs=0,
        default=argparse.SUPPRESS,
        help="show the version and exit",
    )
    subparsers = parser.add_subparsers(dest="command", required=True)

    def command(name: str, argument: str, usage: str, **details: str) -> argparse.ArgumentParser:
        made = subparsers.add_parser(
            name,
            help=_SUMMARIES[name],
            description=_SUMMARIES[name],
            usage=f"crtnd {name} {usage} [options]",
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
        )
        made.add_argument(argument, metavar=usage.strip("[.] "), **details)  # type: ignore[arg-type]
        _add_flags(made, COMMANDS[name])
        return made

    command("analyze", "file", "[FILE]", nargs="?", help=_TABLE)
    command(
        "power", "file", "[FILE]", nargs="?", help=f"baseline tests, if there are any: {_TABLE}"
    )
    command("randomize", "file", "FILE", help=f"one row a cluster: {_TABLE}")
    command("simulate", "study", "STUDY", help="parallel, stepped-wedge or dose-response")
    report = command(
        "report", "notebooks", "[NOTEBOOK ...]", nargs="*", help="names or paths (default: all)"
    )
    report.add_argument(
        "-p",
        "--parameter",
        dest="words",
        nargs=2,
        action="append",
        metavar=("NAME", "VALUE"),
        help="set a notebook parameter",
    )
    command("notebooks", "folder", "DIR")
    return parser
