"""The table of clusters that a trial is planned from. Released pickles name this module."""

from crtnd.reading.baseline import Baseline, read_baseline

__all__ = ["Baseline", "read_baseline"]
