"""Which column holds the dates. A price such as 1871.05 or 38000 can pass for one."""

import re
from collections import Counter, defaultdict
from itertools import pairwise
from typing import NamedTuple

from robolib.practice.reading import stamps, words
from robolib.practice.reading.cells import Row, sample

# Days between daily, weekly or monthly dates, give or take a weekend.
_CALENDAR_STEPS = {*range(1, 9), *range(26, 36)}
_UNMISTAKABLE = ("written", "compact", "quarter")


class _Candidate(NamedTuple):
    """A sample of a column's cells that could be dates, and its header if that speaks of time."""

    column: int
    label: str
    cells: list[str]
    shapes: Counter[str]

    @property
    def usual(self) -> str:
        return self.shapes.most_common(1)[0][0]


def _candidates(rows: list[Row]) -> list[_Candidate]:
    cells: dict[int, list[str]] = defaultdict(list)
    shapes: dict[int, Counter[str]] = defaultdict(Counter)
    for row in sample([row for row in rows if len(row.cells) > 1]):
        for column, cell in enumerate(row.cells[:200]):
            if shape := stamps.shape(cell):
                cells[column].append(cell)
                shapes[column][shape] += 1

    def label(column: int) -> str:
        top = (row.cell(column) for row in rows[:100])
        return next((c for c in top if words.names_dates(c) or words.names_only_dates(c)), "")

    return [_Candidate(c, label(c), cells[c], shapes[c]) for c in sorted(cells)]


def _is_credible(found: _Candidate, rows: list[Row]) -> bool:
    """Bare numbers with no header must come first, and march in step with the calendar."""
    if found.usual in _UNMISTAKABLE or found.label:
        return True
    if found.usual == "serial":
        run = [row.cell(found.column) for row in rows[len(rows) // 2 :][:40]]
        days = [int(re.split("[.,]", cell)[0]) for cell in run if stamps.shape(cell) == "serial"]
        steps = [abs(a - b) for a, b in pairwise(days)]
        if sum(step in _CALENDAR_STEPS for step in steps) < 0.8 * len(steps):
            return False
    numbers = [cell for cell in found.cells if stamps.shape(cell) == found.usual]
    rises = [a < b for a, b in pairwise(float(cell.replace(",", ".")) for cell in numbers)]
    return found.column <= 1 and min(sum(rises), len(rises) - sum(rises)) <= len(rises) / 10


def _rank(found: _Candidate, most: int) -> tuple[bool, ...]:
    count, distinct = len(found.cells), len(set(found.cells))
    return (
        count >= most / 3,
        distinct > max(1, count / 50) or count == 1,
        found.usual in _UNMISTAKABLE
        or (found.usual != "year" and words.names_only_dates(found.label)),
        bool(found.label) and not words.of(found.label) & {"start", "from", "ex", "begin"},
        words.names_only_dates(found.label),
        found.usual in ("written", "compact"),
    )


def _is_twin(other: _Candidate, best: _Candidate) -> bool:
    """The dates of a second series, set beside the first under the same header."""
    same_label = words.of(other.label.rstrip(".0123456789")) == words.of(best.label)
    alike = other.usual == best.usual and (best.usual == "written" or bool(best.label))
    return other.column > best.column + 1 and same_label and alike and best.usual != "fraction"


def _accepted(best: _Candidate) -> set[str]:
    """The shapes that count as dates. Years among months are annual totals."""
    usual = best.usual
    if usual in ("year", "quarter"):
        usual = next((s for s in ("written", "compact", "fraction") if best.shapes[s] > 2), usual)
    shapes = {usual, "written"}
    if usual in ("written", "serial"):  # A spreadsheet converts some dates and leaves others.
        shapes |= {"serial", "compact"}
    if usual == "packed":
        shapes.add("compact")
    if any(re.fullmatch(r"\d{4}[.,](5|25|75)0*", cell) for cell in best.cells):
        shapes.add("year")  # Among fractions of a year, 2020 is January.
    return shapes


def find(rows: list[Row]) -> tuple[list[int], set[str]]:
    """The column of dates, with its twins, and the shapes that count as dates in it."""
    candidates = [found for found in _candidates(rows) if _is_credible(found, rows)]
    if not candidates:
        return [], set()
    most = max(len(found.cells) for found in candidates)
    best = max(candidates, key=lambda found: _rank(found, most))
    twins = [other.column for other in candidates if _is_twin(other, best)]
    return [best.column, *twins], _accepted(best)
