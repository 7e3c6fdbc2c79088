"""Runs a notebook's code in this process, which is much quicker than a kernel."""

from unittest.mock import patch

import nbformat

from crtnd.notebook import show

# Edits that shrink the simulations whose size is not a parameter.
FEWER_TRIALS = [("TRIALS = 2000", "TRIALS = 20"), ("WEDGES = 300", "WEDGES = 20")]


def code_cells(path):
    return [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]


def stored_outputs(path):
    """Each code cell's texts, but for the last two cells, which list versions and parameters."""
    return [[each.data["text/plain"] for each in cell.outputs] for cell in code_cells(path)[:-2]]


def outputs_by_cell(path, /, edits=(), **parameters):
    """The same, from a run with these parameters. `edits` are pairs of old and new code."""
    namespace, outputs = {}, []

    def display(data, **_):
        outputs[-1].append(data["text/plain"])

    with (
        patch.object(show, "display", display),
        patch.object(show, "_picture", lambda plot: ("image/png", "")),
        patch("crtnd.lessons.code.display", display),
    ):
        for cell in code_cells(path):
            outputs.append([])
            code = cell.source
            for old, new in edits:
                code = code.replace(old, new)
            exec(code, namespace)
            if "parameters" in cell.metadata.get("tags", []):
                namespace |= {name: parameters[name] for name in parameters if name in namespace}
    return outputs[:-2]


def shown(path, /, **settings):
    return [words for cell in outputs_by_cell(path, **settings) for words in cell]
