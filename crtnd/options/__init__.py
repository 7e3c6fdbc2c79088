"""Every option, declared once. This package loads nothing heavy, so that --help is quick."""

from crtnd.options.checks import (
    Names,
    level,
    names,
    number,
    seed,
    whole,
    whole_list,
    zero_correction,
)

__all__ = ["Names", "level", "names", "number", "seed", "whole", "whole_list", "zero_correction"]
