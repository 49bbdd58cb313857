"""A column of dates. The order of day, month and year is decided once, from all of them."""

import datetime
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from robolib.model.checks import Array
from robolib.practice.reading import stamps
from robolib.practice.reading.cells import TooCoarseError, quote
from robolib.practice.reading.stamps import Stamp

_ORDERS = {"dmy": "day first", "mdy": "month first", "myd": "month first", "ymd": "year first"}
_NOTES = {
    "serial": "Dates are a spreadsheet's serial numbers, counted from 1900.",
    "epoch": "Dates are Unix times, read in UTC.",
}


def read(
    cells: Sequence[str], lines: Sequence[int], dayfirst: bool | None, notes: list[str]
) -> Array:
    """The day of each cell, as `datetime64[D]`."""
    shapes = [stamps.shape(cell) for cell in cells]
    for cell, line, shape in zip(cells, lines, shapes, strict=True):
        if shape in ("year", "quarter") and not ("fraction" in shapes and shape == "year"):
            raise TooCoarseError(
                f"line {line}: {quote(cell)} names a {shape}, so the data are coarser than "
                "monthly; download daily, weekly or monthly data"
            )
    notes.extend(note for shape, note in _NOTES.items() if shape in shapes)
    fractions = [cell for cell, shape in zip(cells, shapes, strict=True) if shape == "fraction"]
    style = _fraction_style(fractions, notes)
    found = [_stamp(cell, shape, style) for cell, shape in zip(cells, shapes, strict=True)]

    open_orders = {order for stamp in found if len(stamp.orders) > 1 for order in stamp.orders}
    orders = [order for order in _ORDERS if order in open_orders] or ["ymd"]
    if dayfirst is not None and "mdy" in orders:
        orders = ["dmy"] if dayfirst else [order for order in orders if order != "dmy"]
    readings = {order: _days(found, order) for order in orders}
    valid = {order: days for order, days in readings.items() if not np.isnat(days).any()}
    if not valid:
        order = min(readings, key=lambda order: np.isnat(readings[order]).sum())
        bad = int(np.isnat(readings[order]).argmax())
        how = f" when read {_ORDERS[order]}; check dayfirst= or" if open_orders else ";"
        raise ValueError(f"line {lines[bad]}: {quote(cells[bad])} is not a date{how} correct it")
    order = _choose(valid, cells, lines)
    days = valid[order]
    if open_orders:
        notes.append(f"Dates are written {_ORDERS[order]}: {quote(cells[-1])} is {days[-1]}.")
    if any(max(stamp.fields) < 100 for stamp in found):
        notes.append(f"Two-digit years are taken to run from {days.min()} to {days.max()}.")
    _refuse_half_converted(found, days, cells, lines)
    return days


def _fraction_style(cells: list[str], notes: list[str]) -> str:
    """Whether 1871.1 is October (Shiller), January (unpadded) or a tenth of the way through."""
    tails = [re.split("[.,]", cell)[1] for cell in cells]
    if not tails:
        return ""
    if sum(len(tail) == 1 and tail > "1" for tail in tails) > len(tails) / 2:
        return "unpadded"
    if sum(float("0." + tail) > 0.125 for tail in tails) > len(tails) / 4:
        notes.append("Dates are years with a fraction, so that .5 falls in July.")
        return "share"
    notes.append("Dates are written as year.month, so that .01 is January and .1 is October.")
    return "padded"


def _stamp(cell: str, shape: str | None, style: str) -> Stamp:
    if shape == "written":
        return stamps.written(cell) or Stamp((0, 0, 0), ("ymd",))
    whole, _, tail = cell.replace(",", ".").partition(".")
    if shape == "compact":
        return Stamp((int(whole[:4]), int(whole[4:6]), int(whole[6:] or 1)), ("ymd",))
    if shape == "packed":
        if len(whole) > 6:
            return Stamp((int(whole[:-6]), int(whole[-6:-4]), int(whole[-4:])), ("dmy", "mdy"))
        return Stamp((int(whole[:2]), int(whole[2:4]), int(whole[4:])), ("dmy", "mdy", "ymd"))
    if shape in ("fraction", "year"):
        share = float("0." + tail)
        # A twelfth rounded to two places can fall just short of its month.
        months = {"share": int(12 * share + 0.06) + 1, "padded": round(100 * share)}
        return Stamp((int(whole), months.get(style, int(tail or 0)), 1), ("ymd",))
    if shape == "serial":
        day = datetime.date(1899, 12, 30) + datetime.timedelta(days=int(whole))
    else:
        seconds = int(whole) // 1000 ** max(0, (len(whole.lstrip("-")) - 8) // 3)
        day = datetime.date(1970, 1, 1) + datetime.timedelta(days=seconds // 86_400)
    return Stamp((day.year, day.month, day.day), ("ymd",))


def _days(found: list[Stamp], order: str) -> Array:
    """The dates under one order, with NaT for those that it makes impossible."""
    used = [order if order in stamp.orders else stamp.orders[0] for stamp in found]
    year, month, day = (
        np.array([stamp.fields[how.index(part)] for stamp, how in zip(found, used, strict=True)])
        for part in "ymd"
    )
    start = (12 * (_full_years(year) - 1970) + month - 1).astype("datetime64[M]")
    days = start.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    days[(month < 1) | (month > 12) | (days.astype("datetime64[M]") != start)] = "NaT"
    return days


def _full_years(year: Array) -> Array:
    """Two-digit years, followed across centuries and ending no later than this year."""
    if year.min() >= 100:
        return year
    now = datetime.date.today().year
    steps = (np.diff(year) + 50) % 100 - 50
    if np.abs(steps).max(initial=0) > 10:  # Out of order, so each year stands alone.
        return np.where(year < 100, now - (now - year) % 100, year)
    run = year[0] + np.concatenate([[0], np.cumsum(steps)])
    anchor = int(year.argmax())
    shift = year[anchor] - run[anchor] if year[anchor] >= 100 else (now - run.max()) // 100 * 100
    return np.where(year < 100, run + shift, year)


def _disorder(days: Array) -> int:
    steps = np.diff(days).astype(int)
    return int(min((steps > 0).sum(), (steps < 0).sum()))


def _odd_waits(days: Array) -> int:
    """How many steps are neither a few days nor about a month."""
    waits = np.diff(np.sort(days)).astype(int)
    return int((((waits > 8) & (waits < 26)) | (waits > 35)).sum())


def _choose(valid: dict[str, Array], cells: Sequence[str], lines: Sequence[int]) -> str:
    """The order that makes a time series: the wrong one jumps from 12 January to the next year."""
    steady = [
        order
        for order, days in valid.items()
        if np.diff(np.sort(days)).astype(int).max(initial=0) < 200
    ]
    # A few days of one month are no more likely than a few months with a gap.
    if all(np.ptp(valid[order].astype("datetime64[M]").astype(int)) == 0 for order in steady):
        steady = list(valid)

    least = min(_disorder(valid[order]) for order in steady)
    orders = [order for order in steady if _disorder(valid[order]) == least]
    if "ymd" in orders and all(
        _odd_waits(valid["ymd"]) < _odd_waits(valid[o]) for o in orders if o != "ymd"
    ):
        return "ymd"
    # Convention breaks two ties: a short year rarely comes first, nor a month before a dotted day.
    orders = [order for order in orders if order != "ymd"] or orders
    if len(orders) == 1 or all(re.match(r"\d+\. ?\d+\.", cell) for cell in cells):
        return orders[0]
    one, other = valid[orders[0]], valid[orders[1]]
    if (one == other).all():
        return orders[0]
    at = int((one != other).argmax())
    raise ValueError(
        f"line {lines[at]}: the date {quote(cells[at])} is ambiguous, {one[at]} or {other[at]}, "
        "and no other date settles it; pass dayfirst=True or dayfirst=False"
    )


def _refuse_half_converted(
    found: list[Stamp], days: Array, cells: Sequence[str], lines: Sequence[int]
) -> None:
    """A spreadsheet in the wrong locale swaps day and month where it can, and leaves the rest."""
    forms = Counter(len(stamp.orders) > 1 for stamp in found)
    left = [stamp for stamp in found if len(stamp.orders) > 1]
    if len(forms) == 2 and _disorder(days) and all(max(stamp.fields[:2]) > 12 for stamp in left):
        steps = np.diff(days).astype(int)
        at = int((steps * np.median(steps) < 0).argmax()) + 1
        raise ValueError(
            f"line {lines[at]}: {quote(cells[at])} is out of order in a column that mixes two "
            "date formats, as when a spreadsheet swaps some days and months; use the original file"
        )
