"""A report's record of how it was made: parameters, data checksums and package versions."""

import ast
import itertools
import os
import platform
from importlib.metadata import version
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd
from IPython import get_ipython

from crtnd import options
from crtnd.analysis.results import Analysis
from crtnd.bundled import SEROTYPES_RECONSTRUCTED, bundled_name, checksum
from crtnd.errors import refusal
from crtnd.notebook import show
from crtnd.options.plan import shown
from crtnd.support.text import did_you_mean, quoted

_PACKAGES = ("crtnd", "numpy", "scipy", "pandas", "matplotlib", "papermill", "nbconvert", "typst")
_LISTS = ("covariates", "categorical", "methods")
_INJECTED = "# Parameters\n"


def _cells_run() -> list[str]:
    shell = get_ipython()
    return shell.user_ns["In"] if shell else []


def _assigned(sources: list[str]) -> list[str]:
    nodes = (node for source in sources for node in ast.walk(ast.parse(source)))
    return [n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)]


def injected() -> list[str]:
    """Name the parameters that papermill set."""
    return _assigned([source for source in _cells_run() if source.startswith(_INJECTED)])


def _declared(namespace: dict[str, Any]) -> list[str]:
    """Name the notebook's parameters: its first run of plain values, up to the next import."""
    shell = get_ipython()
    hidden = shell.user_ns_hidden if shell else {}

    def is_code(name: str) -> bool:
        return callable(namespace[name]) or isinstance(namespace[name], ModuleType)

    names = [name for name in namespace if name not in hidden and not name.startswith("_")]
    from_first = itertools.dropwhile(is_code, names)
    values = list(itertools.takewhile(lambda name: not is_code(name), from_first))
    before = itertools.takewhile(lambda source: not source.startswith(_INJECTED), _cells_run())
    unknown = set(injected()) - set(_assigned(list(before)))
    return [name for name in values if name not in unknown]


def parameters(namespace: dict[str, Any], names: str | None = None) -> dict[str, Any]:
    """Return the values of the parameters cell, or of the space-separated `names`.

    Any other name that papermill injected is an error. papermill itself only warns, and a misspelt
    name would leave a default quietly in force.
    """
    known = _declared(namespace) if names is None else names.split()
    for name in injected():
        if name not in known:
            raise refusal(
                "unknown_parameter",
                f"{quoted(name)} is not a parameter of this notebook."
                f"{did_you_mean(name, known)} Its parameters are {', '.join(known)}.",
            )
    return {name: namespace[name] for name in known}


def _record(settings: dict[str, str], checksums: list[tuple[str, str]], title: str) -> None:
    if settings:
        show.caption(f"{title}: {'; '.join(f'{k} = {v}' for k, v in settings.items())}.")
    show.table(pd.DataFrame(checksums, columns=["Input", "SHA-256"]))
    if any(bundled_name(sha256) == "awed_serotypes" for _, sha256 in checksums):
        show.say(SEROTYPES_RECONSTRUCTED)


def stamp(settings: dict[str, Any], *files: str | os.PathLike[str] | None) -> None:
    """List the parameters and each data file's checksum. Paths are cut to file names."""
    words = {
        name: shown(name, options.names(value) if name in _LISTS else value)
        for name, value in settings.items()
    }
    paths = [Path(path).expanduser() for path in files if path]
    _record(words, [(path.name, checksum(path.read_bytes())) for path in paths], "Parameters")


def stamp_analysis(analysis: Analysis) -> None:
    """List the options that were set, and the checksum of each input."""
    checksums = [(analysis.trial.origin.name, analysis.trial.origin.checksum)]
    if analysis.trial.origin.cluster_file:
        checksums.append(analysis.trial.origin.cluster_file)
    if listed := analysis.fits.declared.listed:
        checksums.append((listed["source"], listed["sha256"]))
    if analysis.plan:
        checksums.append((analysis.plan.source, analysis.plan.sha256))
    _record(analysis.options, checksums, "Options that were set")


def versions() -> None:
    """Show the packages' versions. Call it in a cell of its own, which nbval ignores."""
    show.heading("How this page was made")
    packages = ", ".join(f"{name} {version(name)}" for name in _PACKAGES)
    show.caption(f"Python {platform.python_version()}, {packages}.")
