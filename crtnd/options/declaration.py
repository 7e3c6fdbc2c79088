"""How an option is declared. Its keyword, flag, plan key and help all follow from that."""

import functools
import inspect
import textwrap
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, fields
from enum import Enum, auto
from typing import Any, Self, TypeVar, cast

from crtnd.findings import OptionName, options_in_force
from crtnd.options import checks
from crtnd.support import shell
from crtnd.support.text import did_you_mean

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
        return shell.flag(name) if self.flag is None else self.flag

    def typed(self, name: str, value: object) -> Any:
        if self.kind is Kind.SWITCH:
            return checks.switch(value, OptionName(name))
        return self.check(value)

    @property
    def explanation(self) -> str:
        is_number = type(self.default) in (int, float)
        return f"{self.help} (default {self.default:g})" if is_number else self.help


def option(*arguments: Any, **keywords: Any) -> Any:
    """Declare a field of an `Options` class. The arguments are those of `Option`."""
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
        """Check what the user gave. Names that belong to another class are passed over."""
        values = {}
        for name, declared in cls.declared().items():
            if given.get(name) is not None:
                values[name] = declared.typed(name, given[name])
            elif name in given and declared.keeps_none:
                values[name] = None
        return cls(**values)


def declared_by(*classes: type[Options]) -> dict[str, Option]:
    return {name: each for cls in classes for name, each in cls.declared().items()}


def _check_keywords(name: str, known: Collection[str], given: Iterable[str]) -> None:
    for keyword in given:
        if keyword not in known:
            raise TypeError(f"{name}() has no keyword {keyword!r}.{did_you_mean(keyword, known)}")


def takes(*classes: type[Options]) -> Callable[[Function], Function]:
    """Add the options that these classes declare to a function's signature and its docstring."""
    declared = declared_by(*classes)

    def wrap(function: Function) -> Function:
        signature = inspect.signature(function)
        parameters = {k: p for k, p in signature.parameters.items() if p.kind is not p.VAR_KEYWORD}
        lines = ["", "Other Parameters", "----------------"] if declared else []
        for name, each in declared.items():
            if name not in parameters:
                keyword_only = inspect.Parameter.KEYWORD_ONLY
                parameters[name] = inspect.Parameter(name, keyword_only, default=each.default)
                lines += [name, textwrap.indent(textwrap.fill(each.explanation, 88), "    ")]

        @functools.wraps(function)
        def checked(*arguments: Any, **keywords: Any) -> Any:
            _check_keywords(function.__name__, parameters, keywords)
            with options_in_force(keywords):
                return function(*arguments, **keywords)

        checked.__doc__ = "\n".join([inspect.getdoc(function) or "", *lines])
        vars(checked)["__signature__"] = signature.replace(parameters=list(parameters.values()))
        return cast(Function, checked)

    return wrap
