"""The parts of a chapter. A solution runs from a heading "Solution" to the next heading."""

import copy
import re
from collections.abc import Sequence
from typing import Any

WIDGET_VIEW = "application/vnd.jupyter.widget-view+json"


def _heading(cell: Any) -> tuple[int, str] | None:
    found = re.match(r"(#{1,6}) +(.*)", cell.source) if cell.cell_type == "markdown" else None
    return (len(found[1]), found[2].strip()) if found else None


def is_solution_heading(cell: Any) -> bool:
    """Whether a solution starts at this cell."""
    return (_heading(cell) or (0, ""))[1] == "Solution"


def solution_spans(cells: Sequence[Any]) -> list[range]:
    """The indices of each solution's cells, its heading included."""
    levels = {i: heading[0] for i, cell in enumerate(cells) if (heading := _heading(cell))}
    return [
        range(start, next((i for i in levels if i > start and levels[i] <= level), len(cells)))
        for start, level in levels.items()
        if is_solution_heading(cells[start])
    ]


def without_solutions(notebook: Any) -> Any:
    """A student's copy of the chapter."""
    student = copy.deepcopy(notebook)
    hidden = {index for span in solution_spans(student.cells) for index in span}
    student.cells = [cell for index, cell in enumerate(student.cells) if index not in hidden]
    renumber(student.cells)
    return student


def renumber(cells: Sequence[Any]) -> None:
    """Number the code cells as one run from the top would."""
    for count, cell in enumerate((cell for cell in cells if cell.cell_type == "code"), 1):
        cell.execution_count = count
        for output in cell.outputs:
            if "execution_count" in output:
                output.execution_count = count


def drop_widget_views(cells: Sequence[Any]) -> None:
    """Leave only the still picture of each widget that has one: the rest needs a live kernel."""
    for cell in cells:
        for output in cell.get("outputs", []):
            if "robolib" in output.get("metadata", {}):
                output["data"].pop(WIDGET_VIEW, None)


def inputs(notebook: Any) -> list[tuple[str, str]]:
    """What the author or the reader typed: each cell's kind and text."""
    return [(cell.cell_type, cell.source.strip()) for cell in notebook.cells]
