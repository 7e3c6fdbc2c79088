"""Modules that released notebooks and pickles still ask for under an earlier name."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, cast

MOVED = {
    "crtnd.analysis.design": "crtnd.analysis.declared",
    "crtnd.analysis.plan": "crtnd.options.plan",
    "crtnd.analysis.settings": "crtnd.options.analysis",
    "crtnd.display": "crtnd.support.display",
    "crtnd.files": "crtnd.support.files",
    "crtnd.notebook.formulas": "crtnd.lessons.formulas",
    "crtnd.notebook.manuscript": "crtnd.wording.manuscript",
    "crtnd.notebook.prose": "crtnd.wording.prose",
    "crtnd.notebook.tables": "crtnd.wording.tables",
    "crtnd.notebook.published": "crtnd.lessons.published",
    "crtnd.notebook.scorecard": "crtnd.lessons.scorecard",
    "crtnd.notebook.worlds": "crtnd.lessons.worlds",
    "crtnd.plots.studies": "crtnd.plots.performance",
    "crtnd.plots.trial": "crtnd.plots.clusters",
    "crtnd.reading.variables": "crtnd.variables",
    "crtnd.text": "crtnd.support.text",
}


class EarlierNames:
    """A finder and loader that answers an import of an earlier name with today's module."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, cast(Any, self)) if name in MOVED else None

    def create_module(self, spec: ModuleSpec) -> None:
        """Python's own empty module will do, since it is replaced."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])
