"""From a file as someone saved it to a `Trial`: the only place that knows formats and layouts.

A trial's other columns are parsed only if the user names them, so an unused one stops nothing.
"""

from crtnd.reading.analysis_columns import read_named_columns
from crtnd.reading.assembly import read_trial, without_named_columns

__all__ = ["read_named_columns", "read_trial", "without_named_columns"]
