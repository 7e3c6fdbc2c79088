"""The options of an analysis. Each is declared here once, with its default and its check."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

from crtnd import options
from crtnd.core import exact
from crtnd.errors import InputError
from crtnd.reading import read_trial
from crtnd.reading.opening import Tabular
from crtnd.text import quoted


def _option(default: object, check: Callable[[Any], object]) -> Any:
    return field(default=default, metadata={"check": check})


def _names(value: options.Names) -> tuple[str, ...]:
    return tuple(options.names(value))


def _text(value: object) -> str | None:
    return str(value) or None


def _method(value: object) -> str | None:
    return str(value).strip().lower() or None


def _table(value: Tabular) -> Tabular | None:
    return None if isinstance(value, str) and not value else value


def _draws(value: object) -> int:
    return options.whole(value, "The number of draws", 19, exact.ENUMERATION_LIMIT)


def _washout(value: object) -> int:
    return options.whole(value, "The washout, in periods,", 0)


def _authors(value: object) -> str | None:
    return _text(", ".join(map(str, value)) if isinstance(value, list | tuple) else value)


def _labels(value: object) -> dict[str, str]:
    if not isinstance(value, Mapping) or any(
        isinstance(label, Mapping | list | None) for label in value.values()
    ):
        raise InputError(
            f"The labels must give one text for each column or arm; got {quoted(value)}. Write "
            'them as in {age: "Age in years", treated: "Wolbachia", control: "No releases"}.'
        )
    return {str(name): str(label) for name, label in value.items()}


@dataclass(frozen=True, eq=False)
class Settings:
    """docs/command-line.md says what each means. The last five only dress a report."""

    primary: str | None = _option(None, _method)
    covariates: tuple[str, ...] = _option((), _names)
    categorical: tuple[str, ...] = _option((), _names)
    dose: str | None = _option(None, _text)
    methods: tuple[str, ...] = _option((), _names)
    level: float = _option(0.95, options.level)
    strata: str | None = _option(None, _text)
    allocations: Tabular | None = _option(None, _table)
    zero_correction: float = _option(0.0, options.zero_correction)
    seed: int = _option(0, options.seed)
    draws: int = _option(exact.DRAWS, _draws)
    washout: int = _option(0, _washout)
    endpoints: tuple[str, ...] = _option((), _names)
    subgroups: tuple[str, ...] = _option((), _names)
    title: str | None = _option(None, _text)
    authors: str | None = _option(None, _authors)
    date: str | None = _option(None, _text)
    disease: str | None = _option(None, _text)
    labels: dict[str, str] | None = _option(None, _labels)

    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> Self:
        """From what the user gave; None is the default."""
        checks = {each.name: each.metadata["check"] for each in fields(cls)}
        return cls(
            **{
                name: check(given[name])
                for name, check in checks.items()
                if given.get(name) is not None
            }
        )


FRONT_MATTER = ("title", "authors", "date", "disease", "labels")
READING = {
    name: parameter.default
    for name, parameter in inspect.signature(read_trial).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY
}
# Every keyword of `analyze` but the plan, with its default.
DEFAULTS = {each.name: each.default for each in fields(Settings)} | READING
