"""What the lessons call. docs/notebooks.md lists it; later releases keep it working."""

from crtnd.lessons import formulas, published, scorecard, worlds
from crtnd.lessons.cache import simulate
from crtnd.lessons.code import show_code
from crtnd.options import number, whole
from crtnd.plots import charts
from crtnd.simulation.studies import first_fits
from crtnd.support.text import fixed, percent

__all__ = [
    "charts",
    "first_fits",
    "fixed",
    "formulas",
    "number",
    "percent",
    "published",
    "scorecard",
    "show_code",
    "simulate",
    "whole",
    "worlds",
]
