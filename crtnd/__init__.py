"""Analysis, planning and reports for cluster-randomized test-negative trials.

The names below, `crtnd.paper`, `crtnd.plots`, `crtnd.notebook` and `crtnd.lessons` are public.
"""

import sys as _sys
from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from crtnd.moved import EarlierNames as _EarlierNames

if TYPE_CHECKING:
    from crtnd.analysis.records import Result as Result
    from crtnd.analysis.results import Analysis as Analysis
    from crtnd.bundled import data_file as data_file
    from crtnd.errors import InputError as InputError
    from crtnd.pipeline import analyze as analyze
    from crtnd.planning.draw import Draw as Draw
    from crtnd.planning.power import power as power
    from crtnd.planning.power_results import Power as Power
    from crtnd.planning.randomize import randomize as randomize
    from crtnd.reading import read_trial as read_trial
    from crtnd.reporting.trial_report import report as report
    from crtnd.simulation.studies import Simulation as Simulation
    from crtnd.simulation.studies import simulate as simulate
    from crtnd.trial import Trial as Trial

# Each is imported on first use, so that `crtnd --help` need not wait for NumPy or Jupyter.
_MODULES = {
    "Analysis": "analysis.results",
    "Draw": "planning.draw",
    "InputError": "errors",
    "Power": "planning.power_results",
    "Result": "analysis.records",
    "Simulation": "simulation.studies",
    "Trial": "trial",
    "analyze": "pipeline",
    "data_file": "bundled",
    "power": "planning.power",
    "randomize": "planning.randomize",
    "read_trial": "reading",
    "report": "reporting.trial_report",
    "simulate": "simulation.studies",
}
_SUBPACKAGES = ("lessons", "notebook", "paper", "plots")
__all__ = list(_MODULES)
_sys.meta_path.append(_EarlierNames())


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return _import_module("importlib.metadata").version("crtnd")
    if name in _SUBPACKAGES:
        return _import_module(f"crtnd.{name}")
    if name not in _MODULES:
        raise AttributeError(f"module 'crtnd' has no attribute {name!r}")
    return getattr(_import_module(f"crtnd.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, *_SUBPACKAGES, "__version__"]
