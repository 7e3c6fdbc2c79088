"""From a `Trial` and typed settings to an `Analysis`."""

from crtnd.analysis.results import Analysis, Result
from crtnd.analysis.run import analyze

__all__ = ["Analysis", "Result", "analyze"]
