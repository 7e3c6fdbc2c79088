"""The methods that apply to a trial, and those that a user names."""

from crtnd.core.methods import ONLY_FOR_A_WEDGE, Method, methods_for
from crtnd.errors import InputError
from crtnd.options import Names, names
from crtnd.support.text import did_you_mean, quoted
from crtnd.trial import CROSSOVER, Trial


def _known(*, wedge: bool, crossover: bool) -> dict[str, Method]:
    left_out = ONLY_FOR_A_WEDGE if crossover else ()
    return {name: m for name, m in methods_for(wedge=wedge).items() if name not in left_out}


def methods_of(trial: Trial) -> list[Method]:
    known = _known(wedge=bool(trial.periods), crossover=trial.kind == CROSSOVER)
    return [m for m in known.values() if not (trial.is_rate and m.needs_negatives)]


def named_methods(chosen: Names, *, wedge: bool, crossover: bool = False) -> list[Method]:
    known = _known(wedge=wedge, crossover=crossover)
    wanted = list(dict.fromkeys(name.lower() for name in names(chosen)))
    for name in wanted:
        if name not in known:
            kind = "crossover" if crossover else "stepped-wedge" if wedge else "parallel-arm"
            raise InputError(
                f"{quoted(name)} is not a method for a {kind} trial.{did_you_mean(name, known)} "
                f"Choose from {', '.join(known)}."
            )
    return [known[name] for name in wanted]
