"""From a file as someone saved it to a `Trial`: the only place that knows formats and labels.

A trial's other columns are parsed when they are asked for, so an unused one stops nothing.
"""

from crtnd.reading.allocations import AllocationList, read_allocations
from crtnd.reading.assembly import read_trial
from crtnd.reading.opening import Tabular
from crtnd.reading.outcomes import endpoints, subgroups
from crtnd.reading.variables import Variables, covariates, dose, strata

__all__ = [
    "AllocationList",
    "Tabular",
    "Variables",
    "covariates",
    "dose",
    "endpoints",
    "read_allocations",
    "read_trial",
    "strata",
    "subgroups",
]
