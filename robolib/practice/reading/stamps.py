"""One cell as a date: what it says for certain, and what it leaves to the rest of its column."""

import re
from functools import lru_cache
from typing import NamedTuple

from robolib.practice.reading import words

# The date as written is the local date, so the time and its offset are dropped unread.
_TIME = re.compile(
    r"(?:t|,? +(?:at |kl\.? )?|_)\d{1,2}:\d\d.*?(?=$| (?:1[89]|20)\d\d$)"
    r"|(?<=\d{4}) \d\d\.\d\d(?:\.\d\d)?$|(?<=\d{8})[t ]\d{4,6}z?$|(?<=\d)z$"
)
_OFFSET = re.compile(r"(?<=\d{4}-\d\d-\d\d) ?(?:[+-]\d\d:?\d\d|utc|t\d+\S*)$")
_FOOTNOTE = re.compile(r" ?(?:[*†]+|\([a-z]\)|\[\w\])$")
_COARSE = re.compile(
    r"(?:\d{4}|\d\d)[ :/-]?[qtkhs][1-4]|(?:[qtkh][1-4]|[1-4][qt])[ /-]?(?:\d{4}|\d\d)"
)
_YEAR = r"(?:1[6-9]|2[01])\d\d"
_MONTH, _DAY = "(?:0[1-9]|1[0-2])", "(?:0[1-9]|[12][0-9]|3[01])"
_NUMERIC = {
    "year": _YEAR,
    "compact": rf"{_YEAR}{_MONTH}{_DAY}?(?:[.,]0+)?",
    "fraction": rf"{_YEAR}[.,]\d+",
    "serial": r"(?:[2-9]\d{3}|[1-7]\d{4})(?:[.,]\d+)?",
    "packed": rf"(?:{_MONTH}|[1-9])(?:{_DAY})?{_YEAR}|(?:{_DAY}|[1-9]){_MONTH}{_YEAR}"
    rf"|\d\d{_MONTH}{_DAY}",
    "epoch": r"-?\d{9,10}(?:\d{3}){0,3}(?:\.0+)?",
}
_SHAPES = re.compile("|".join(f"(?P<{name}>{rule})" for name, rule in _NUMERIC.items()), re.ASCII)


class Stamp(NamedTuple):
    """A date's three fields as written, and the orders, such as "dmy", that they may be in."""

    fields: tuple[int, int, int]
    orders: tuple[str, ...]


def shape(cell: str) -> str | None:
    """How a cell could be a date. Any shape but "written" and "quarter" may be a mere number."""
    return _shape(cell) if 4 <= len(cell) <= 60 else None


# Finding the separator and the table asks about the same cells many times.
@lru_cache(maxsize=4096)
def _shape(cell: str) -> str | None:
    if match := _SHAPES.fullmatch(cell):
        return match.lastgroup
    if _COARSE.fullmatch(cell.lower()):
        return "quarter"
    return "written" if written(cell) else None


def written(cell: str) -> Stamp | None:
    """A date with separators or a month's name. A month alone stands for its first day."""
    text = _OFFSET.sub("", _TIME.sub("", _FOOTNOTE.sub("", words.fold(cell))))
    if not re.fullmatch(r"[a-z0-9][a-z0-9 ,./'_:–-]*", text):
        return None
    digits = re.findall(r"\d+", text)
    names = re.findall(r"[a-z]+", text)
    if any(name not in words.months() and name not in words.date_fillers() for name in names):
        return None
    months = [words.months()[name] for name in names if name in words.months()]
    # "mar" is also Tuesday, which comes before the month or beside a date in figures.
    if months and len(digits) < 3:
        return _named(digits, months[-1]) if len(months) == 1 or names[0] == "mar" else None
    if len(digits) == 1 and len(digits[0]) == 8 and text != cell:
        digits = [digits[0][:4], digits[0][4:6], digits[0][6:]]
    if re.fullmatch(r"[\d ]+,\d+|\d{1,3}\.\d{1,3}|\d+ \d+", text):
        return None
    return _figures(digits, dotted=bool(re.fullmatch(r"\d+\.\d+", text)))


def _is_year(digits: str) -> bool:
    return len(digits) == 4 and "1600" <= digits < "2200"


def _named(digits: list[str], month: int) -> Stamp | None:
    if not digits or not all(len(part) <= 2 or _is_year(part) for part in digits):
        return None
    if len(digits) == 1:
        return Stamp((int(digits[0]), month, 1), ("ymd",))
    orders = (
        ("ymd",) if len(digits[0]) == 4 else ("dmy",) if len(digits[1]) == 4 else ("dmy", "ymd")
    )
    return Stamp((int(digits[0]), month, int(digits[1])), orders)


def _figures(digits: list[str], dotted: bool) -> Stamp | None:
    if len(digits) not in (2, 3) or not all(len(part) <= 2 or _is_year(part) for part in digits):
        return None
    first, second, last = int(digits[0]), int(digits[1]), int(digits[-1])
    if len(digits) == 3:
        if first > 99:
            return Stamp((first, second, last), ("ymd",))
        return Stamp((first, second, last), ("dmy", "mdy") + (("ymd",) if last < 100 else ()))
    if first > 99:
        return Stamp((first, second, 1), ("ymd",)) if second < 100 else None
    if second > 99:
        # 01.2020 is a month, but 1.2020 is a number.
        padded = len(digits[0]) == 2 and first <= 12
        return Stamp((second, first, 1), ("ymd",)) if padded or not dotted else None
    return Stamp((first, second, 1), ("myd", "ymd")) if len(digits[1]) == 2 else None
