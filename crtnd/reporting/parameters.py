"""A notebook's parameters, and what the words typed after -p mean for each."""

import ast
import re
import sys
from dataclasses import dataclass
from typing import Any

import nbformat

from crtnd.options.analysis import DEFAULTS

_WORDS = {"true": True, "false": False, "none": None}
_LABELS = {"treated_label", "control_label", "positive_label", "negative_label"}
# crtnd's options that name something. Their default, None, does not show that they are text.
_NAMING = {name for name, default in DEFAULTS.items() if default in (None, ())}
_NAMING |= {"data_file", "analysis_plan", "results_dir"}


def _literal(words: str) -> Any:
    """As Python reads it, or unchanged if it cannot."""
    if words.lower() in _WORDS:
        return _WORDS[words.lower()]
    try:
        value = ast.literal_eval(words)
    except (ValueError, SyntaxError, TypeError):
        return words
    # papermill would turn a tuple into a string.
    return list(value) if isinstance(value, tuple) else value


@dataclass(frozen=True)
class Parameter:
    name: str
    is_text: bool
    is_unset: bool
    for_crtnd: bool

    def read(self, words: str) -> Any:
        """A command-line value as Python. Text stays text, unless it is None or a list."""
        value = _literal(words)
        if words == "None" or words.startswith("["):
            return value
        if self.is_text:
            return words
        if not self.is_unset or isinstance(value, str | dict):
            return value
        respelt = isinstance(value, int | float) and str(value).lower() != words.lower()
        if self.name in _NAMING and (self.for_crtnd or respelt):
            # An arm may well be called "none".
            return None if value is None and self.name not in _LABELS else words
        if respelt:
            print(
                f"Warning: {self.name} {words} is read as the number {value}. If it is text, write "
                f"`{self.name}: str = None` in the parameters cell.",
                file=sys.stderr,
            )
        return value


def declared(notebook: nbformat.NotebookNode) -> dict[str, Parameter]:
    """The assignments in the first cell tagged `parameters`."""
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    tagged = [cell.source for cell in code if "parameters" in cell.metadata.get("tags", [])]
    for_crtnd = any(re.search(r"\b(import|from) crtnd\b", cell.source) for cell in code)
    try:
        lines = ast.parse(tagged[0]).body if tagged else []
    except SyntaxError:
        return {}
    found = {}
    for line in lines:
        if isinstance(line, ast.Assign):
            name, annotation = ast.unparse(line.targets[0]), ""
        elif isinstance(line, ast.AnnAssign):
            name, annotation = ast.unparse(line.target), ast.unparse(line.annotation)
        else:
            continue
        default = line.value.value if isinstance(line.value, ast.Constant) else line.value
        found[name] = Parameter(
            name,
            is_text=isinstance(default, str)
            or annotation in ("str", "Optional[str]", "str | None"),
            is_unset=default is None and not annotation,
            for_crtnd=for_crtnd,
        )
    return found
