"""Numbers as people write them. The decimal mark is decided once for a whole column."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from robolib.model.checks import Array
from robolib.practice.reading import words
from robolib.practice.reading.cells import Stored, quote

_MISSING_CODES = (-99.99, -99.0, -99.9, -999.0, -999.9, -999.99, -9999.0, -99999.0)
_SIGNS = str.maketrans(dict.fromkeys("−–—‐‑‒", "-") | dict.fromkeys("’`´", "'"))
_DECORATION = re.compile(
    rf"(?:us|r|c|a|ca|au|hk|nz)?[$€£¥₹%]|(?<![a-z])(?:{'|'.join(words.CURRENCY)})(?![a-z])\.?"
    r"|[*†‡]+$|\([a-z]\)$|\[\w\]$|(?<=\d) [pre]$|(?<=\d)[.,]--?$"
)
_GROUPING = {".": ",", ",": "."}
_GRAMMAR = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}([{group} '])(?:\d{{2,3}}\1)*\d{{3}}|\d+)"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in _GROUPING.items()
}


class Numbers(NamedTuple):
    """A column's values, NaN where missing, and which of them carried a percent sign."""

    values: Array
    percent: Array


def is_missing(cell: str) -> bool:
    """Empty, mere punctuation, a spreadsheet's error such as #N/A, or a word such as null."""
    if cell[-1:].isdigit():
        return False
    letters = re.sub(r"[\W_]", "", words.fold(cell))
    return not letters or letters in words.MISSING or (cell[0] == "#" and cell[1:2].isalpha())


def _bare(cell: str) -> str:
    """Sign, digits and marks alone. Accountants write -1.2 as (1.2) or 1.2-."""
    text = _DECORATION.sub("", words.fold(cell).translate(_SIGNS)).strip()
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1].strip().removeprefix("-")
    elif text.endswith("-"):
        text = "-" + text[:-1].strip()
    return text[0] + text[1:].lstrip() if text.startswith(("+", "-")) else text


def _readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that it allows."""
    if len(cell) > 60:
        return {}
    if isinstance(cell, Stored) and _GRAMMAR["."].fullmatch(cell.rstrip("%")):
        return dict.fromkeys(".,", float(cell.rstrip("%")))
    text = cell if _GRAMMAR["."].fullmatch(cell) else _bare(cell)
    return {
        mark: float(re.sub(f"[{group} ']", "", text).replace(",", "."))
        for mark, group in _GROUPING.items()
        if _GRAMMAR[mark].fullmatch(text)
    }


def is_number(cell: str) -> bool:
    return len(cell) <= 60 and bool(_GRAMMAR["."].fullmatch(cell) or _readings(cell))


def shown_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark, if the cells that allow only one all allow the same."""
    marks = {next(iter(found)) for found in map(_readings, cells) if len(found) == 1}
    return marks.pop() if len(marks) == 1 else None


def read(
    cells: Sequence[str], lines: Sequence[int], mark: str | None, hint: str | None, notes: list[str]
) -> Numbers:
    """The column under the user's decimal `mark`, else its own, else the file's `hint`."""
    readings = [_readings(cell) for cell in cells]
    for cell, line, found in zip(cells, lines, readings, strict=True):
        if not all(map(math.isfinite, found.values())) or not (found or is_missing(cell)):
            raise ValueError(
                f"line {line}: {quote(cell)} is neither a number nor a known missing-value code; "
                "correct or empty the cell, or choose another column with column="
            )
    mark = mark or _mark(readings, cells, lines, hint)
    values = np.full(len(cells), np.nan)
    for index, found in enumerate(readings):
        if mark in found:
            values[index] = found[mark]
        elif found and set(found.values()).isdisjoint(_MISSING_CODES):
            raise ValueError(
                f"line {lines[index]}: {quote(cells[index])} does not fit the column's decimal "
                f"mark {mark!r}; correct the cell, or pass decimal= if the mark is wrong"
            )
    if any(len(set(found.values())) > 1 or list(found) == [","] for found in readings):
        notes.append(f"The decimal mark is a {'comma' if mark == ',' else 'point'}.")
    values[np.isin(values, _MISSING_CODES)] = np.nan
    return Numbers(values, np.array(["%" in cell for cell in cells], dtype=bool))


def _mark(
    readings: list[dict[str, float]], cells: Sequence[str], lines: Sequence[int], hint: str | None
) -> str:
    certain = [next(iter(found)) for found in readings if len(found) == 1]
    if certain:
        return max(".,", key=certain.count)
    doubtful = [i for i, found in enumerate(readings) if found and found["."] != found[","]]
    if not doubtful:
        return "."
    # Every mark is followed by three digits, as in 1,234. Beside 998 it groups thousands.
    first = doubtful[0]
    as_decimal, as_thousands = sorted(".,", key=lambda mark: abs(readings[first][mark]))
    plain = [abs(found["."]) for found in readings if found and found["."] == found[","]]
    if plain and np.median(plain) >= 100:
        middle = np.median([abs(readings[i][as_decimal]) for i in doubtful])
        return as_thousands if middle < np.median(plain) / 30 else as_decimal
    if any("%" in cells[i] for i in doubtful):
        return as_decimal
    if hint:
        return hint
    # A factor of 1,000 in every value of a slow, positive series leaves its returns as they are.
    values = np.array([readings[i][as_decimal] for i in doubtful])
    slow = (
        len(values) >= 6 and values.min() > 0 and np.median(np.abs(np.diff(np.log(values)))) < 0.2
    )
    if slow and not plain:
        return as_decimal
    raise ValueError(
        f"line {lines[first]}: {quote(cells[first])} may be {readings[first]['.']:g} or "
        f"{readings[first][',']:g}, and nothing else in the file says which; "
        "pass decimal='.' or decimal=','"
    )
