"""Every option, declared once. This package loads nothing heavy, so that --help is quick."""

from crtnd.options.checks import (
    Names,
    Numbers,
    accuracy,
    level,
    names,
    number,
    number_list,
    relative_risks,
    seed,
    whole,
    whole_list,
    zero_correction,
)

__all__ = [
    "Names",
    "Numbers",
    "accuracy",
    "level",
    "names",
    "number",
    "number_list",
    "relative_risks",
    "seed",
    "whole",
    "whole_list",
    "zero_correction",
]
