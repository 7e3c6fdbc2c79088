"""Messages are written with flags. For a caller in Python, they are reworded with keywords."""

import json
import re
import shlex
from collections.abc import Collection, Mapping

# What follows a flag is its value, and not the sentence going on, if it looks like this.
_VALUES = (
    r'"[^"]*"',
    r"'[^']*'",
    r"[\w,.-]+!?=[\w,.%-]*[\w%]",  # period!=1
    r"[A-Z]+(?:,[A-Z]+)*\b",  # NAME
    r"\d[\d,.]*(?<=\d)",
    r"[a-z]+_\w+",  # score_exact
)
_FLAG = rf"(?<![\w\"'-])(--[a-z]+(?:-[a-z]+)*)(?: ({'|'.join(_VALUES)}))?"


def _arguments(
    flags: list[tuple[str, str]], names: Mapping[str, str], switches: Collection[str]
) -> str:
    values: dict[str, list[str]] = {}
    for flag, value in flags:
        values.setdefault(names[flag], []).extend([value] if value else [])
    words = []
    for name, given in values.items():
        if name in switches:
            words.append(f"{name}=True")
        elif not given:
            words.append(f"`{name}`")
        else:
            # A lone text of roles would be split at its commas.
            as_list = len(given) > 1 or name == "columns"
            words.append(f"{name}={json.dumps(given if as_list else given[0], ensure_ascii=False)}")
    return ", ".join(words)


def with_keywords(message: str, names: Mapping[str, str], switches: Collection[str]) -> str:
    """`names` gives the keyword of each flag, and `switches` are the keywords of switches."""

    def run_of_flags(match: re.Match[str]) -> str:
        flags = re.findall(_FLAG, match[0])
        for flag, value in flags:
            if flag not in names or (value and names[flag] in switches):
                return match[0]
        unquoted = [(flag, value[1:-1] if value[:1] in "\"'" else value) for flag, value in flags]
        return _arguments(unquoted, names, switches)

    def command(match: re.Match[str]) -> str:
        file, *words = shlex.split(match[2])
        flags = []
        while words:
            flag = words.pop(0)
            if flag not in names:
                return match[0]
            flags.append((flag, "" if names[flag] in switches else words.pop(0)))
        return f"  crtnd.{match[1]}({json.dumps(file)}, {_arguments(flags, names, switches)})"

    message = re.sub(r"^  crtnd (\w+) (.+)$", command, message, flags=re.MULTILINE)
    return re.sub(rf"{_FLAG}(?: {_FLAG})*", run_of_flags, message)
