"""Where the bundled tables and notebooks are."""

import hashlib
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import pandas as pd

from crtnd.errors import refusal
from crtnd.findings import Finding, note

_PACKAGE = Path(__file__).resolve().parent
# A wheel carries them inside the package; an editable install finds them in the checkout.
_ROOT = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").is_dir() else _PACKAGE.parent
NOTEBOOKS = _ROOT / "notebooks"

AWED_COVARIATES = ("population", "percent_children", "baseline_dengue_rate", "baseline_ofi_rate")
RECONSTRUCTED = (
    "The AWED counts are reconstructed from published aggregates; they are not the trial team's "
    "data file."
)
SEROTYPES_RECONSTRUCTED = (
    "The counts by serotype are reconstructed from the case markers in Figure 2 of Dufault et al. "
    "(2022), Sci. Rep. 12:9890; they are not the trial team's data file."
)
_SEROTYPES = ("denv1", "denv2", "denv3", "denv4", "untyped")
NOT_WEI = "wMel prevalence is not the paper's Wolbachia exposure index (WEI), which is not public."


def data_file(name: str) -> Path:
    """Return the path of a bundled table, or of the example plan.

    Parameters
    ----------
    name : str
        The file's name. data/README.md lists them, with their sources and caveats.

    Examples
    --------
    >>> data_file("made_up_parallel.csv").is_file()
    True
    """
    paths = sorted((_ROOT / "data").iterdir())
    tables = {path.name: path for path in paths if path.suffix in (".csv", ".yaml")}
    if name not in tables:
        raise refusal(
            "unknown_data_file",
            f"No bundled table is called {name!r}. Choose from {', '.join(tables)}.",
        )
    return tables[name]


def table(name: str) -> pd.DataFrame:
    return pd.read_csv(data_file(f"{name}.csv"))


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@cache
def bundled_name(sha256: str) -> str | None:
    """Name the bundled table that has this SHA-256, if any."""
    for path in (_ROOT / "data").glob("*.csv"):
        if checksum(path.read_bytes()) == sha256:
            return path.stem
    return None


def provenance_notes(sha256: str, columns: Sequence[str] = ()) -> list[Finding]:
    """Return what must be said wherever results from a bundled table are shown."""
    name = bundled_name(sha256) or ""
    if name.startswith("made_up"):
        return [note("made_up_data", "These data are made up, as an example.")]
    if not name.startswith("awed"):
        return []
    notes = [note("reconstructed_counts", RECONSTRUCTED)]
    if name == "awed_serotypes" or set(columns) & set(_SEROTYPES):
        notes.append(note("reconstructed_serotypes", SEROTYPES_RECONSTRUCTED))
    if "wmel_prevalence" in columns:
        notes.append(note("prevalence_is_not_wei", NOT_WEI))
    return notes
