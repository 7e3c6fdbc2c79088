"""A report's record of how it was made: parameters, data checksums and package versions."""

import ast
import os
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
from IPython import get_ipython

from crtnd import options
from crtnd.bundled import checksum
from crtnd.errors import InputError
from crtnd.notebook import show
from crtnd.text import did_you_mean, quoted

_PACKAGES = ("crtnd", "numpy", "scipy", "pandas", "matplotlib", "papermill", "nbconvert", "typst")
_PATHS = ("data_file", "allocations")
_LISTS = ("covariates", "categorical", "methods")


def parameters(namespace: dict[str, Any], names: str) -> dict[str, Any]:
    """The named parameters' values. Any other that papermill injected is an error.

    papermill itself only warns, and a misspelt name would leave a default quietly in force.
    """
    known, shell = names.split(), get_ipython()
    for source in shell.user_ns["_ih"] if shell else []:
        if source.startswith("# Parameters\n"):
            for node in ast.walk(ast.parse(source)):
                if (
                    isinstance(node, ast.Name)
                    and isinstance(node.ctx, ast.Store)
                    and node.id not in known
                ):
                    raise InputError(
                        f"{quoted(node.id)} is not a parameter of this notebook."
                        f"{did_you_mean(node.id, known)} Its parameters are {', '.join(known)}."
                    )
    return {name: namespace[name] for name in known}


def stamp(settings: dict[str, Any], *files: str | os.PathLike[str] | None) -> None:
    """List the parameters and each data file's checksum. Paths are cut to file names."""

    def shown(name: str, value: Any) -> str:
        if value is None or value in ("", []):
            return "not set"
        if isinstance(value, list | tuple) or name in _LISTS:
            return ", ".join(options.names(value))
        return os.path.basename(value) if name in _PATHS else str(value)

    listed = [f"{name} = {shown(name, value)}" for name, value in settings.items()]
    paths = [Path(path).expanduser() for path in files if path]
    checksums = [{"Data file": path.name, "SHA-256": checksum(path.read_bytes())} for path in paths]
    show.table(pd.DataFrame(checksums), f"Parameters: {'; '.join(listed)}.")


def versions() -> None:
    """In a cell of its own, which nbval ignores."""
    show.heading("How this page was made")
    packages = ", ".join(f"{name} {version(name)}" for name in _PACKAGES)
    show.caption(f"Python {platform.python_version()}, {packages}.")
