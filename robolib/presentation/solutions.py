"""Where a chapter's solutions are: each runs from a heading "Solution" to the next heading."""

import re
from collections.abc import Sequence
from typing import Any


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
