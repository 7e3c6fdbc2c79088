"""Moved to `crtnd.analysis.causes`."""

from crtnd.analysis.causes import CLAUSES, clause

__all__ = ["CLAUSES", "clause"]
