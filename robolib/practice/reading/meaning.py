"""What a column measures: prices or returns, in percent or as decimals."""

import re
from typing import NamedTuple

import numpy as np

from robolib.model.checks import Array
from robolib.practice.reading import words
from robolib.practice.reading.cells import quote
from robolib.practice.reading.columns import PRICES, Column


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


def _says_percent(text: str) -> bool:
    # pandas' pct_change gives decimals, whatever its name says.
    text = re.sub(r"(?i)(pct|percent)[_ ]?ch(an)?ge?", "", text)
    return "%" in text or bool(words.of(text) & words.PERCENT) or "per cent" in text.lower()


def _is_level(values: Array) -> bool:
    """A level stays close to its last value. A return is about as far from it as from zero."""
    moves = np.abs(np.diff(values))
    return bool(len(moves) and np.median(moves / np.maximum(np.abs(values[1:]), 1e-300)) < 0.4)


def _is_gross(values: Array) -> bool:
    """1 + return crosses 1 again and again, which a price seldom does."""
    crossings = np.diff(values > 1).mean() if len(values) >= 8 else 0
    return bool(values.min() > 0.2 and abs(np.median(values) - 1) < 0.05 and crossings > 0.25)


def _is_rate(column: Column, title: str, values: Array) -> bool:
    """Whether a slow series may be an interest rate: small, and sticky, near zero or called one."""
    if np.abs(values).max() > 30 or column.words & {"exchange", "wechselkurs", "devisenkurse"}:
        return False
    sticky = len(values) >= 24 and np.mean(np.diff(values) == 0) > 0.1 and np.ptp(values) > 1
    near_zero = 0 < 30 * values.min() < values.max() and values.max() > 1
    called = (
        column.role == "rate" or column.words & words.VAGUE_RATE or words.of(title) & words.RATE
    )
    return bool(sticky or near_zero or called or _says_percent(title))


def kind(column: Column, title: str, seen: Observed, unit: str | None) -> tuple[str, str]:
    """The kind, "price" or "return", and the reason."""
    values, role = seen.values, column.role
    level, positive = _is_level(values), values.min() > 0
    percent = seen.percent.any() or _says_percent(" ".join(column.labels))

    def doubt(what: str, options: str) -> ValueError:
        return ValueError(
            f"column {quote(column.name)} (line {seen.lines[0]} onwards) {what}; pass {options}"
        )

    either = "kind='price' or kind='return'"
    rate = "kind='rate' for an annual percentage, or else " + either
    if role in PRICES and not seen.percent.any() and (level or not percent):
        return "price", "as its header says"
    if len(values) > 2 and set(values) <= {0, 1}:
        raise doubt("holds only 0 and 1, so neither prices nor returns", "kind='label'")
    if role == "aside":
        raise doubt("is not headed as prices or returns", f"another column=, or {either}")
    if role == "cumulative":
        raise doubt("is not one period's return", "another column=, or kind='price' for an index")
    if _is_gross(values) and not percent and not unit:
        raise doubt("hovers about 1, like 1 + return", f"{either}, after subtracting 1 if so")
    if role in ("return", "change", "riskfree"):
        if level and positive and np.median(values) > 25 and not percent:
            return "price", "since its values are the levels of a total-return index"
        if level and len(values) >= 6 and np.median(values) > 0.7 and not unit:
            raise doubt("is headed as returns but moves like an index or a yield", rate)
        relative = percent or unit or column.words & words.PERCENT or np.abs(values).mean() < 0.1
        if role == "change" and not relative:
            raise doubt("may hold changes in points rather than returns", "kind='return' if not")
        return "return", "as its header says"
    if level:
        if percent or _is_rate(column, title, values):
            raise doubt("looks like an interest rate, which is neither price nor return", rate)
        if unit:
            return "return", "since a unit was given"
        if values.max() < (0.03 if len(values) >= 6 else 0.2):
            raise doubt("may hold very small prices or steady returns", either)
        return "price", "since each value stays close to the one before"
    if role == "rate" and len(values) > 1 and not np.mean(values < 0) > 0.2:
        raise doubt("looks like an interest rate, which is neither price nor return", rate)
    if percent or unit:
        return "return", "since it is in percent" if percent else "since a unit was given"
    if values.min() < 0:
        if np.median(np.abs(values)) > 30:
            raise doubt(
                "changes sign but is too large for returns", f"another column=, or {either}"
            )
        return "return", "since its values scatter on both sides of zero"
    if words.of(title) & words.RETURN and values.max() < 25:
        return "return", "as the title says"
    raise doubt("is never negative, like prices, but jumps about like returns", either)


def return_unit(column: Column, title: str, seen: Observed) -> tuple[str, str]:
    """The unit, "percent" or "decimal", and the reason."""
    values = seen.values[seen.values != 0]
    signed = seen.percent[seen.values != 0]
    if not len(values):
        return "decimal", "though all are zero"
    if signed.all():
        return "percent", "as their signs say"
    if signed.any():
        raise ValueError(
            f"line {seen.lines[seen.values != 0][signed.argmin()]} has no percent sign, unlike "
            "others in its column; pass unit='percent' or unit='decimal' for the values without"
        )
    per_month = 21 if seen.spacing <= 4 else max(1, 30.4 / seen.spacing)
    typical = float(np.median(np.abs(values)))
    # A robust monthly volatility: about 0.05 for shares as decimals, and 5 in percent.
    size = 1.5 * typical * per_month**0.5
    cash = column.role == "riskfree" or (len(values) >= 12 and np.mean(values < 0) < 0.05)
    header = " ".join(column.labels)
    if column.words & {"bp", "bps"}:
        raise ValueError(f"column {quote(column.name)} is in basis points; divide it by 100")
    if typical > 30 and len(values) >= 6:
        raise ValueError(
            f"column {quote(column.name)} is too large for returns, typically {typical:g}; pass "
            "kind='price', or unit='percent' if they are returns all the same"
        )
    if _says_percent(header):
        if cash or size > 0.1 or len(values) < 12:
            return "percent", "as the header says"
    elif column.words & {"decimal", "decimals", "fraction"}:
        return "decimal", "as the header says"
    elif cash:
        # Nothing earns 4% a month without a loss, and no bill is quoted as a decimal to two places.
        bills = column.role == "riskfree"
        if typical * per_month > 0.04 and (bills or size > 0.25):
            return "percent", "since as decimals they would be too good to be true"
        if typical * per_month < 0.035 and not (bills and np.array_equal(values, values.round(2))):
            return "decimal", "judging by their size"
    elif size > (0.6 if len(values) >= 12 else 1.5) or (size > 0.15 and values.min() < -1):
        return "percent", "judging by their size"
    elif size > 0.1 and _says_percent(title):
        return "percent", "as the title says"
    elif size < (0.25 if per_month < 2 else 0.18):
        return "decimal", "judging by their size"
    at = int(np.abs(np.abs(seen.values) - typical).argmin())
    raise ValueError(
        f"line {seen.lines[at]}: the return {seen.values[at]:g} is ambiguous, "
        f"{seen.values[at]:g}% or {100 * seen.values[at]:g}%, and column {quote(column.name)} as a "
        "whole does not settle it; pass unit='percent' or unit='decimal'"
    )


def rate_unit(column: Column, seen: Observed) -> tuple[str, str]:
    """Rates are in percent. Those near zero are quoted to three places at most, unlike decimals."""
    said = seen.percent.any() or _says_percent(" ".join(column.labels))
    values = seen.values
    if (
        not said
        and np.abs(values).max() < 0.25
        and not np.allclose(values, values.round(3), 0, 1e-9)
    ):
        raise ValueError(
            f"line {seen.lines[values.argmax()]}: the highest rate is {values.max():g}, which may "
            "be a decimal; pass unit='percent' or unit='decimal'"
        )
    return "percent", "as the file says" if said else "as rates are usually quoted"
