"""The methods that a user names."""

from crtnd.core.methods import Method, methods_for
from crtnd.errors import InputError
from crtnd.options import Names, names
from crtnd.text import did_you_mean, quoted


def named_methods(chosen: Names, *, wedge: bool) -> list[Method]:
    known = methods_for(wedge=wedge)
    wanted = list(dict.fromkeys(name.lower() for name in names(chosen)))
    for name in wanted:
        if name not in known:
            design = "stepped-wedge" if wedge else "parallel-arm"
            raise InputError(
                f"{quoted(name)} is not a method for a {design} trial.{did_you_mean(name, known)} "
                f"Choose from {', '.join(known)}."
            )
    return [known[name] for name in wanted]
