"""How an option is declared. Its keyword, flag, plan key and help all follow from that."""

import inspect
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from enum import Enum, auto
from typing import Any, Self, TypeVar

from crtnd.options import checks
from crtnd.text import did_you_mean

Function = TypeVar("Function", bound=Callable[..., Any])


class Kind(Enum):
    """What an option takes, on the command line and in a plan."""

    ONE = auto()
    FILE = auto()
    SWITCH = auto()
    NAMES = auto()  # A list, which may be written "a,b".
    VALUES = auto()  # A list whose items may hold commas, so the flag is repeated.
    PAIRS = auto()  # The same, or a mapping.


def as_given(value: Any) -> Any:
    return value


@dataclass(frozen=True)
class Option:
    """`check` turns what the user gave into the typed value, or raises `InputError`.

    `flag` is needed only where it is not the name with dashes; "" means that there is none.
    None stands for the default, unless `keeps_none`.
    """

    group: str
    help: str
    metavar: str | None = None
    check: Callable[[Any], Any] = as_given
    kind: Kind = Kind.ONE
    default: Any = None
    flag: str | None = None
    required: bool = False
    keeps_none: bool = False

    def flag_for(self, name: str) -> str:
        return f"--{name.replace('_', '-')}" if self.flag is None else self.flag

    def typed(self, name: str, value: object) -> Any:
        return checks.switch(value, name) if self.kind is Kind.SWITCH else self.check(value)

    @property
    def explanation(self) -> str:
        is_number = type(self.default) in (int, float)
        return f"{self.help} (default {self.default:g})" if is_number else self.help


def option(*arguments: Any, **keywords: Any) -> Any:
    """A field of an `Options` class. The arguments are those of `Option`."""
    declared = Option(*arguments, **keywords)
    return field(default=declared.default, metadata={"option": declared})


def switch(group: str, help: str, **keywords: Any) -> Any:
    return option(group, help, kind=Kind.SWITCH, default=False, **keywords)


@dataclass(frozen=True, eq=False)
class Options:
    """The checked options of one task. Each field of a subclass is an `option(...)`."""

    @classmethod
    def declared(cls) -> dict[str, Option]:
        return {each.name: each.metadata["option"] for each in fields(cls)}

    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> Self:
        """From what the user gave. Names that belong to another class are passed over."""
        values = {}
        for name, declared in cls.declared().items():
            if given.get(name) is not None:
                values[name] = declared.typed(name, given[name])
            elif name in given and declared.keeps_none:
                values[name] = None
        return cls(**values)


def declared_by(*classes: type[Options]) -> dict[str, Option]:
    return {name: each for cls in classes for name, each in cls.declared().items()}


def check_keywords(function: Callable[..., Any], given: Mapping[str, Any]) -> None:
    """Python's own check of a call, for a function that `takes` options."""
    known = inspect.signature(function).parameters
    for name in given:
        if name not in known:
            hint = did_you_mean(name, known)
            raise TypeError(f"{function.__name__}() has no keyword {name!r}.{hint}")


def takes(*classes: type[Options]) -> Callable[[Function], Function]:
    """For a function with `**options`: show them in its signature and in its docstring."""

    def describe(function: Function) -> Function:
        signature = inspect.signature(function)
        *parameters, _ = signature.parameters.values()
        lines = ["Other Parameters", "----------------"]
        for name, each in declared_by(*classes).items():
            if name not in signature.parameters:
                keyword = inspect.Parameter.KEYWORD_ONLY
                parameters.append(inspect.Parameter(name, keyword, default=each.default))
                lines += [name, textwrap.indent(textwrap.fill(each.explanation, 88), "    ")]
        function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        function.__doc__ = "\n".join([inspect.getdoc(function) or "", "", *lines])
        return function

    return describe
