"""Let the notebooks of one build share their simulations."""

import json
import os
import pickle
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from crtnd.bundled import checksum
from crtnd.simulation import studies
from crtnd.support.files import staged

# The variable that names a private folder, which a build makes and then removes.
CACHE = "CRTND_CACHE"


def simulate(study: str, **options: Any) -> studies.Simulation:
    """`crtnd.simulate`, which runs only once for the same arguments within one `crtnd report`."""
    folder = os.environ.get(CACHE)
    if not folder:
        return studies.simulate(study, **options)
    # The number of workers changes no result.
    question = [version("crtnd"), study, options | {"workers": None}]
    arguments = json.dumps(question, sort_keys=True, default=_plain)
    path = Path(folder, f"{checksum(arguments.encode())}.pickle")
    if path.is_file():
        return pickle.loads(path.read_bytes())
    simulation = studies.simulate(study, **options)
    with staged(path.parent) as scratch:
        (scratch / path.name).write_bytes(pickle.dumps(simulation))
    return simulation


def _plain(value: Any) -> Any:
    """NumPy's numbers and arrays, and ranges, as JSON can hold them."""
    return np.asarray(value).tolist()
