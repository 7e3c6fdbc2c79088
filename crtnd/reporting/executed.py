"""The executed notebook as a file to keep."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nbformat
from papermill.translators import translate_parameters

from crtnd.errors import refusal
from crtnd.findings import OptionName
from crtnd.reporting.notebooks import Notebook
from crtnd.support.runs import EXECUTED


def check_destination(notebook: Notebook, folder: Path) -> None:
    """Refuse to overwrite a notebook in the folder, unless an earlier run wrote it."""
    target = folder / f"{notebook.name}.ipynb"
    if not target.is_file():
        return
    if target.samefile(notebook.path) or not Notebook.read(target).settings.get(EXECUTED):
        raise refusal(
            "overwrites_notebook",
            OptionName("formats", "ipynb"),
            f" would overwrite the source notebook {target}.",
            advice="Choose another folder.",
        )


def _without_folders(value: Any) -> Any:
    """Return a parameter with each path that leaves the working folder cut to its file's name."""
    if isinstance(value, dict):
        return {key: _without_folders(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_folders(item) for item in value]
    if not isinstance(value, str) or not os.path.exists(os.path.expanduser(value)):
        return value
    path = Path(os.path.expanduser(value))
    leaves = path.is_absolute() or os.pardir in path.parts
    return path.name if leaves and len(Path(value).parts) > 1 else value


def _hide_places(output: nbformat.NotebookNode, places: Mapping[str, str]) -> None:
    longest_first = sorted(places, key=len, reverse=True)
    pattern = re.compile(rf"(?<![\w.])({'|'.join(map(re.escape, longest_first))})(?![\w-])")
    texts = output.get("data", output)
    for form, text in texts.items():
        if form.startswith("text"):
            texts[form] = pattern.sub(lambda place: places[place[0]], text)


def make_shareable(
    executed: nbformat.NotebookNode, parameters: dict[str, Any], temporary: Mapping[str, str]
) -> None:
    """Take this machine's paths out. `temporary` says what to show for each of the run's own."""
    shown = _without_folders(parameters)
    places = {os.getcwd(): ".", os.path.expanduser("~"): "~", **temporary}
    for name, value in parameters.items():
        if isinstance(value, str) and shown[name] != value:
            places.setdefault(value, shown[name])
    places.pop(Path.cwd().anchor, None)
    was_given = executed.metadata.pop("papermill", {}).get("parameters")
    executed.metadata.setdefault("crtnd", {})[EXECUTED] = True
    for cell in executed.cells:
        cell.metadata.pop("papermill", None)
        cell.metadata.pop("execution", None)
        if was_given and "injected-parameters" in cell.metadata.get("tags", []):
            cell.source = translate_parameters("python3", "python", shown)
        if "outputs" in cell:
            # Python's warnings name files. They have been passed on to the terminal.
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
            for output in cell.outputs:
                _hide_places(output, places)
