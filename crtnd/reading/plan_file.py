"""An analysis plan: the options, fixed in advance in a YAML file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from crtnd import options
from crtnd.bundled import checksum
from crtnd.errors import InputError
from crtnd.options.analysis import DEFAULTS, OPTIONS
from crtnd.options.declaration import Kind
from crtnd.options.plan import FILES, Override, PlanRecord, shown
from crtnd.reading.formats.decoding import to_utf8
from crtnd.text import did_you_mean, quoted

KEYS = ("data_file", *OPTIONS, "results_dir")
LARGEST = 100_000
_SWITCHES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def _problem(path: Path, node: yaml.Node, words: str) -> InputError:
    return InputError(f"{path.name}, line {node.start_mark.line + 1}: {words}")


def _value(path: Path, node: yaml.Node, depth: int = 0) -> Any:
    """Every scalar as the text that was typed, so that no, 01 and 2024.10 stay what they are."""
    if isinstance(node, yaml.ScalarNode):
        return None if node.tag.endswith(":null") else node.value
    if depth > 2:
        raise _problem(path, node, "this is nested too deeply. Give text, or a list of texts.")
    if isinstance(node, yaml.SequenceNode):
        for item in node.value:
            if not isinstance(item, yaml.ScalarNode):
                words = "a list holds only text. Put quotation marks around this item."
                raise _problem(path, item, words)
        return [item.value for item in node.value]
    mapping = {}
    for key, item in node.value:
        if not isinstance(key, yaml.ScalarNode):
            raise _problem(path, key, "a key must be text. Put quotation marks around it.")
        if key.value in mapping:
            raise _problem(path, key, f"{quoted(key.value)} is given twice. Keep one.")
        if depth == 0 and key.value not in KEYS:
            hint = did_you_mean(key.value, KEYS)
            words = f"{quoted(key.value)} is not an option.{hint} The keys are {', '.join(KEYS)}."
            raise _problem(path, key, words)
        mapping[key.value] = _value(path, item, depth + 1)
    return mapping


def _typed(path: Path, name: str, value: Any) -> Any:
    kind = OPTIONS[name].kind if name in OPTIONS else Kind.ONE
    if isinstance(value, dict) and kind is not Kind.PAIRS:
        raise InputError(f"{path.name}: put quotation marks around the value of {name}.")
    if isinstance(value, list) and kind not in (Kind.NAMES, Kind.VALUES, Kind.PAIRS):
        raise InputError(f"{path.name}: {name} takes one value. Remove the list, or quote it.")
    if kind is Kind.SWITCH:
        if value.lower() not in _SWITCHES:
            raise InputError(f"{path.name}: {name} must be true or false; got {quoted(value)}.")
        return _SWITCHES[value.lower()]
    # papermill looks in the working folder, so that must work too.
    if name in FILES and (path.parent / value).exists():
        return str(path.parent / value)
    return value


def _read(path: Path) -> tuple[dict[str, Any], str]:
    try:
        if path.stat().st_size > LARGEST:
            raise InputError(f"{path.name} is too large for an analysis plan. Check the path.")
        content = path.read_bytes()
        root = yaml.compose(to_utf8(path.name, content, None)[0], yaml.SafeLoader)
    except OSError as error:
        raise InputError(f"{path} cannot be opened: {error.strerror}. Check the path.") from None
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path.name}, line {mark.line + 1}," if mark else path.name
        raise InputError(
            f"{place} is not valid YAML ({getattr(error, 'problem', 'it is not plain text')}). "
            "Indent with spaces, and put quotation marks around text with a colon or a symbol."
        ) from None
    if not isinstance(root, yaml.MappingNode):
        raise InputError(f"{path.name} holds no options. Write one a line, as in primary: score.")
    values = _value(path, root)
    plan = {name: _typed(path, name, value) for name, value in values.items() if value is not None}
    return plan, checksum(content)


def _same(name: str, planned: Any, used: Any) -> bool:
    if name in FILES:
        paths = [each for each in (planned, used) if isinstance(each, str | os.PathLike)]
        return len(paths) == 2 and os.path.realpath(planned) == os.path.realpath(used)
    if type(DEFAULTS[name]) in (int, float):
        try:
            return float(planned) == float(used)
        except (TypeError, ValueError):
            return False
    return options.names(shown(name, planned)) == options.names(shown(name, used))


def follow(
    file: str | os.PathLike[str], given: Mapping[str, Any]
) -> tuple[dict[str, Any], PlanRecord]:
    """The plan's options with the given ones on top, and a record of what those changed."""
    path = Path(file).expanduser()
    plan, sha256 = _read(path)
    overrides = []
    for name, used in given.items():
        planned = plan.get(name, DEFAULTS.get(name))
        # A plan is written before the data exist, so it need not name them.
        if (name != "data_file" or name in plan) and not _same(name, planned, used):
            overrides.append(Override(name, shown(name, planned), shown(name, used)))
    # Only the notebook has a use for it.
    plan.pop("results_dir", None)
    return plan | dict(given), PlanRecord(path.name, sha256, tuple(overrides))
