"""The plots share their parameters, so their docstrings are completed from one list."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

_PARAMETERS = {
    "analysis": "What `crtnd.analyze` returned.",
    "trial": "What `crtnd.read_trial` returned, or an analysis's `.trial`.",
    "arms": "What to call the arms 1 and 0.",
    "method": "The name of a method that gave a result.",
    "methods": 'The names of methods on one scale, as a list or as "a,b".',
    "estimates": "From `crtnd.notebook.leave_one_out`.",
    "ax": "The matplotlib Axes to draw on. By default there is a new figure.",
}
# The arguments of `crtnd.analyze` for each kind of example.
PARALLEL = 'crtnd.data_file("made_up_parallel.csv"), dose="coverage", strata="district"'
WEDGE = 'crtnd.data_file("made_up_stepped_wedge.csv"), methods="score,log_contrast"'
PARTS = (
    'crtnd.data_file("made_up_enrolment.csv"), drop_inconclusive=True,\n'
    '...     methods="score", endpoints="serotype", subgroups="setting"'
)


def documented(data: str, arguments: str = "analysis") -> Callable[[Function], Function]:
    """Add the parameters, and an example that draws the plot from an analysis of `data`."""

    def complete(plot: Function) -> Function:
        lines = [inspect.getdoc(plot) or "", "", "Parameters", "----------"]
        for name in inspect.signature(plot).parameters:
            lines += [name, f"    {_PARAMETERS[name]}"]
        lines += ["", "Examples", "--------", ">>> import crtnd.notebook, crtnd.plots"]
        lines += [">>> analysis = crtnd.analyze(", f"...     {data})"]
        lines.append(f">>> figure = crtnd.plots.{plot.__name__}({arguments})")
        plot.__doc__ = "\n".join(lines)
        return plot

    return complete
