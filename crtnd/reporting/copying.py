"""Copy the bundled notebooks to where a user can edit them."""

import os
import shutil
import sys
from pathlib import Path

import yaml

from crtnd import bundled
from crtnd.errors import refusal
from crtnd.findings import OptionName
from crtnd.support.files import staged
from crtnd.support.text import listing

_NEXT_STEPS = """
In that folder, you can now:
  edit a notebook     jupyter lab
  run it              papermill 07_awed_reanalysis.ipynb run.ipynb -p level 0.9
  render it           crtnd report 07_awed_reanalysis.ipynb
  follow the plan     crtnd analyze --analysis-plan example_plan.yaml --report out"""


def _example_plan() -> list[Path]:
    """List the example plan and the bundled files that it names."""
    plan = bundled.data_file("made_up_enrolment.csv").with_name("example_plan.yaml")
    values = list(yaml.safe_load(plan.read_bytes()).values())
    return [plan, *(path for path in sorted(plan.parent.iterdir()) if path.name in values)]


def copy_notebooks(folder: str | os.PathLike[str], overwrite: bool = False) -> list[Path]:
    """Copy the notebooks and the example plan, all or none, and return the copies' paths."""
    folder = Path(folder)
    sources = [*sorted(bundled.NOTEBOOKS.glob("*.ipynb")), *_example_plan()]
    with staged(folder) as scratch:
        changed = []
        for source in sources:
            copy = folder / source.name
            if copy.is_file() and copy.read_bytes() != source.read_bytes():
                changed.append(source.name)
            shutil.copyfile(source, scratch / source.name)
        if changed and not overwrite:
            raise refusal(
                "overwrites_copies",
                f"{folder} has its own {listing(changed)}, so nothing was copied.",
                advice=(
                    "Choose another folder, or give ",
                    OptionName("overwrite"),
                    " to replace them.",
                ),
            )
    names = [source.name for source in sources]
    print(f"Copied to {folder}:", *names, sep="\n  ", file=sys.stderr)
    print(_NEXT_STEPS, file=sys.stderr)
    return [folder / name for name in names]
