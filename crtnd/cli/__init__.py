"""The `crtnd` command."""

import inspect
import io
import json
import os
import sys
from collections.abc import Sequence
from typing import Any

import crtnd
from crtnd.cli.parser import build_parser
from crtnd.display import Summary
from crtnd.errors import InputError, ReportError


def _report(options: dict[str, Any]) -> None:
    # Imported here: Jupyter takes longer to load than most commands take to run.
    from crtnd.reporting.build import build_reports

    build_reports(**options)


def _analyze(options: dict[str, Any]) -> Summary:
    file, folder = options.pop("file"), options.pop("report", None)
    primary = options.pop("primary", None)
    if primary is not None and folder is None:
        raise InputError("--primary chooses the headline of a report. Give --report DIR as well.")
    for_reading = inspect.signature(crtnd.read_trial).parameters
    trial = crtnd.read_trial(file, **{k: v for k, v in options.items() if k in for_reading})
    analysis = crtnd.analyze(trial, **{k: v for k, v in options.items() if k not in for_reading})
    if folder is not None:
        from crtnd.reporting.build import build_reports

        parameters = {"data_file": file, "primary": primary, **options}
        build_reports(["trial_report"], folder, parameters=parameters, site=False)
    return analysis


def _simulate(options: dict[str, Any]) -> Summary:
    return crtnd.simulate(**options, progress=True)


def _power(options: dict[str, Any]) -> Summary:
    return crtnd.power(options.pop("file"), **options, progress=True)


def _randomize(options: dict[str, Any]) -> Summary:
    folder, overwrite = options.pop("out"), options.pop("overwrite", False)
    draw = crtnd.randomize(options.pop("file"), **options)
    draw.save(folder, overwrite=overwrite)
    print(f"Wrote the allocations, the assignment and the record to {folder}", file=sys.stderr)
    return draw


_COMMANDS = {
    "report": _report,
    "analyze": _analyze,
    "simulate": _simulate,
    "power": _power,
    "randomize": _randomize,
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit with 2 for bad input, 1 for a notebook that failed, and 130 after Ctrl-C."""
    options = vars(build_parser().parse_args(arguments))
    command, as_json = _COMMANDS[options.pop("command")], options.pop("json", False)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        result = command(options)
        if result is not None:
            print(json.dumps(result.to_dict(), indent=2) if as_json else repr(result), flush=True)
    except (InputError, ReportError) as error:
        print(f"crtnd: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print("\ncrtnd: stopped.", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # The reader has gone, as with `| head`. Python would complain again on flushing at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0
