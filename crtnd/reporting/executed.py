"""The executed notebook as a file to keep."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nbformat
from papermill.translators import translate_parameters

from crtnd.errors import InputError
from crtnd.reporting.notebooks import Notebook

_MARK = "executed"


def check_destination(notebook: Notebook, folder: Path) -> None:
    """Only an earlier run's output may be replaced: any other notebook is someone's work."""
    target = folder / f"{notebook.name}.ipynb"
    if not target.is_file():
        return
    if target.samefile(notebook.path) or not Notebook.read(target).settings.get(_MARK):
        raise InputError(
            f"--format ipynb would overwrite the source notebook {target}. Choose another folder."
        )


def without_scratch(
    executed: nbformat.NotebookNode, parameters: dict[str, Any], places: Mapping[str, str]
) -> nbformat.NotebookNode:
    """A copy that sets just `parameters`, and has each of `places` for a temporary path."""
    was_given = executed.metadata.pop("papermill", {}).get("parameters")
    executed.metadata.setdefault("crtnd", {})[_MARK] = True
    for cell in executed.cells:
        cell.metadata.pop("papermill", None)
        cell.metadata.pop("execution", None)
        injected = "injected-parameters" in cell.metadata.get("tags", [])
        if injected and was_given:
            cell.source = translate_parameters("python3", "python", parameters)
    text = json.dumps(executed)
    for temporary, lasting in places.items():
        text = text.replace(json.dumps(temporary)[1:-1], json.dumps(lasting)[1:-1])
    return nbformat.from_dict(json.loads(text))
