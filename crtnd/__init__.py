"""Analysis, planning and reports for cluster-randomized test-negative trials.

The names below and the plots in `crtnd.plots` are the public interface. All else may change.
"""

from importlib.metadata import version as _version

from crtnd.analysis import analyze
from crtnd.bundled import data_file
from crtnd.errors import InputError
from crtnd.planning.power import power
from crtnd.planning.power_results import Power
from crtnd.planning.randomize import Draw, randomize
from crtnd.reading import read_trial
from crtnd.results import Analysis, Result
from crtnd.simulation.studies import Simulation, simulate
from crtnd.trial import Trial

__version__ = _version("crtnd")
__all__ = [
    "Analysis",
    "Draw",
    "InputError",
    "Power",
    "Result",
    "Simulation",
    "Trial",
    "analyze",
    "data_file",
    "power",
    "randomize",
    "read_trial",
    "simulate",
]
