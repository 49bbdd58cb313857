"""From dated values to one number a calendar month."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from robolib.model.checks import Array
from robolib.practice.reading.cells import TooCoarseError, plural

# Longer than any holiday: Wall Street's closure in March 1933 left a hole of 12 days.
LONGEST_PAUSE = 15
LARGEST_JUMP = 50


class Observed(NamedTuple):
    """The values that are present, oldest first, with the line that each came from."""

    days: Array
    values: Array
    lines: Array
    percent: Array

    @property
    def spacing(self) -> float:
        """The usual number of days from one value to the next."""
        return float(np.median(np.diff(self.days).astype(int))) if len(self.days) > 1 else 30.0


def in_order(seen: Observed, notes: list[str]) -> Observed:
    """Oldest first, each date once, and no coarser than monthly."""
    steps = np.diff(seen.days).astype(int)
    if (steps < 0).any():
        was = "in no single order" if (steps > 0).any() else "newest first"
        notes.append(f"The rows were {was}, and have been sorted.")
    order = np.argsort(seen.days, kind="stable")
    days, values, lines, percent = (part[order] for part in seen)
    repeat = days[1:] == days[:-1]
    clash = repeat & (values[1:] != values[:-1])
    if clash.any():
        at = int(clash.argmax())
        raise ValueError(
            f"lines {lines[at]} and {lines[at + 1]} give two different values for one date, "
            f"{days[at]}: {values[at]} and {values[at + 1]}; delete one of the duplicates, or, if "
            "the rows belong to different assets, pass one asset's name as column="
        )
    if repeat.any():
        notes.append(f"Dropped {plural(int(repeat.sum()), 'row')} that only repeated another.")
    keep = np.concatenate([[True], ~repeat])
    seen = Observed(days[keep], values[keep], lines[keep], percent[keep])
    strides = np.diff(np.unique(_months(seen))).astype(int)
    if len(strides) and np.mean(strides > 1) > 0.5 and seen.spacing > 45:
        raise TooCoarseError(
            f"the values (line {seen.lines[0]} onwards) are about {np.median(strides):.0f} months "
            "apart, which is coarser than monthly; download daily, weekly or monthly data"
        )
    return seen


def frequency(seen: Observed) -> str:
    longest = {"daily": 4, "weekly": 10, "fortnightly": 20}
    return next((name for name, days in longest.items() if seen.spacing <= days), "monthly")


def _months(seen: Observed) -> Array:
    return seen.days.astype("datetime64[M]")


def _by_month(seen: Observed, values: Array) -> "pd.api.typing.SeriesGroupBy":
    index = pd.PeriodIndex.from_ordinals(_months(seen).astype(int), freq="M")
    return pd.Series(values, index).groupby(level=0)


def _days_left(seen: Observed) -> Array:
    """Days from each value to the end of its month."""
    following = _months(seen) + np.timedelta64(1, "M")
    return (following.astype("datetime64[D]") - seen.days).astype(int) - 1


def _gaps(seen: Observed, pauses: Array, skip: bool, notes: list[str]) -> Array:
    """The values that are followed by a month with none, or by one of `pauses`."""
    gaps = np.flatnonzero((np.diff(_months(seen)).astype(int) > 1) | pauses)
    if len(gaps):
        at = gaps[0]
        where = (
            f"between {seen.days[at]} (line {seen.lines[at]}) and {seen.days[at + 1]} "
            f"(line {seen.lines[at + 1]})"
        )
        first = _months(seen)[at] + np.timedelta64(
            int(not pauses[at] or _days_left(seen)[at] < 4), "M"
        )
        if not skip:
            raise ValueError(
                f"the series has a gap: values are missing {where}, starting in {first}; supply "
                "them, or pass skip_gaps=True to leave out the months affected"
            )
        notes.append(f"Left out the months affected by {plural(len(gaps), 'gap')}, first {where}.")
    return gaps


def _pauses(seen: Observed) -> Array:
    """Long waits in a stretch of frequent data. A file may well be monthly in its early years."""
    waits = np.diff(seen.days).astype(int)
    # Two waits on either side; beyond the ends, the series is taken to go on as it usually does.
    around = np.pad(waits, 2, constant_values=int(seen.spacing))
    before, after = np.minimum(around[:-4], around[1:-3]), np.minimum(around[3:-1], around[4:])
    return (before <= 8) & (after <= 8) & (waits > LONGEST_PAUSE)


def _note_unfinished(seen: Observed, notes: list[str]) -> None:
    if frequency(seen) != "monthly" and _days_left(seen)[-1] > max(3, seen.spacing):
        notes.append(f"The last month is partial: it ends on {seen.days[-1]}.")


def from_prices(seen: Observed, trusted: bool, skip_gaps: bool, notes: list[str]) -> pd.Series:
    """The change in each month's last price. A `trusted` price may jump by any factor."""
    values = seen.values
    if values.min() <= 0:
        at = int((values <= 0).argmax())
        raise ValueError(
            f"line {seen.lines[at]}: a price must be positive, but is {values[at]:g}; empty the "
            "cell if it is missing, or pass kind='return' or kind='rate' if these are not prices"
        )
    jumps = np.abs(np.diff(np.log(values))) > np.log(LARGEST_JUMP)
    if jumps.any() and not trusted:
        at = int(jumps.argmax())
        raise ValueError(
            f"line {seen.lines[at + 1]}: the price goes from {values[at]:g} to {values[at + 1]:g}, "
            "as if its unit had changed; correct it, or pass kind='price' if it is right"
        )
    stale = _pauses(seen) & (_days_left(seen)[:-1] > LONGEST_PAUSE)
    _gaps(seen, stale, skip_gaps, notes)
    last = _by_month(seen, np.where(np.append(stale, False), np.nan, values)).last(skipna=False)
    if len(last) < 2:
        raise ValueError(
            f"a return needs prices in at least two months, but all (line {seen.lines[0]} onwards) "
            f"fall in {last.index[0]}; if day and month are swapped, pass dayfirst="
        )
    notes.append(
        f"Each return runs from one month's last price to the next, so {last.index[0]} only sets "
        "the base."
    )
    _note_unfinished(seen, notes)
    every = last.reindex(pd.period_range(last.index[0], last.index[-1], freq="M"))
    return (every / every.shift() - 1).dropna()


def from_returns(seen: Observed, trusted: bool, skip_gaps: bool, notes: list[str]) -> pd.Series:
    """Decimal returns, compounded within each month. A `trusted` return may be of any size."""
    if seen.values.min() < -1:
        at = int((seen.values < -1).argmax())
        raise ValueError(
            f"line {seen.lines[at]}: a return cannot be below -100%, but is {seen.values[at]:.1%}; "
            "correct it, or check unit= and kind="
        )
    coded = (seen.values > 9.9) | np.append(seen.values[:-1] < -0.9998, False)
    if coded.any() and not trusted:
        at = int(coded.argmax())
        raise ValueError(
            f"line {seen.lines[at]}: a return of {seen.values[at]:.2%} looks like a code for a "
            "missing value; empty the cell, or pass kind='return' if it is right"
        )
    grouped = _by_month(seen, seen.values)
    if frequency(seen) == "monthly" and grouped.size().max() == 2:
        at = int((np.diff(_months(seen)).astype(int) == 0).argmax())
        raise ValueError(
            f"lines {seen.lines[at]} and {seen.lines[at + 1]} give two monthly returns for "
            f"{_months(seen)[at]}; delete one or correct its date"
        )
    pauses = _pauses(seen)
    _gaps(seen, pauses, skip_gaps, notes)
    if grouped.size().max() == 1:
        return grouped.last()
    notes.append("Returns are compounded within the month in which each is dated.")
    into_month = (seen.days - _months(seen).astype("datetime64[D]")).astype(int)
    if frequency(seen) != "monthly" and into_month[0] > max(4, seen.spacing):
        notes.append(f"The first month is partial: it starts on {seen.days[0]}.")
    _note_unfinished(seen, notes)
    # A pause spoils the month on either side of it, unless it spares all but a weekend of it.
    spoilt = np.append(pauses & (_days_left(seen)[:-1] > 3), False)
    spoilt[1:] |= pauses & (into_month[1:] > 3)
    growth = _by_month(seen, 1 + seen.values).prod()
    return growth[~_by_month(seen, spoilt).any()] - 1


def from_rates(seen: Observed, skip_gaps: bool, notes: list[str]) -> pd.Series:
    """A twelfth of each month's mean annual rate."""
    _gaps(seen, np.zeros(len(seen.days) - 1, dtype=bool), skip_gaps, notes)
    notes.append("Each month's return is a twelfth of its mean annual rate.")
    return _by_month(seen, seen.values).mean() / 12


def from_labels(seen: Observed, skip_gaps: bool, notes: list[str]) -> pd.Series:
    """Each month's last label."""
    _gaps(seen, np.zeros(len(seen.days) - 1, dtype=bool), skip_gaps, notes)
    if frequency(seen) != "monthly":
        notes.append("Each month takes its last label.")
    return _by_month(seen, seen.values).last()
