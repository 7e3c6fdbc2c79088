"""Where the bundled tables and notebooks are."""

from pathlib import Path

import pandas as pd

from crtnd.errors import InputError

_PACKAGE = Path(__file__).resolve().parent
# A wheel carries them inside the package; an editable install finds them in the checkout.
_ROOT = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").is_dir() else _PACKAGE.parent
NOTEBOOKS = _ROOT / "notebooks"

AWED_COVARIATES = ("population", "percent_children", "baseline_dengue_rate", "baseline_ofi_rate")


def data_file(name: str) -> Path:
    """The path of a bundled table, such as "awed_clusters.csv"."""
    tables = {path.name: path for path in sorted((_ROOT / "data").glob("*.csv"))}
    if name not in tables:
        raise InputError(f"No bundled table is called {name!r}. Choose from {', '.join(tables)}.")
    return tables[name]


def table(name: str) -> pd.DataFrame:
    return pd.read_csv(data_file(f"{name}.csv"))
