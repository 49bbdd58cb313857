"""What a column measures: prices or returns."""

import numpy as np

from robolib.model.checks import Array
from robolib.practice.reading import units, words
from robolib.practice.reading.cells import quote
from robolib.practice.reading.columns import PRICES, Column
from robolib.practice.reading.months import Observed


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
    return bool(sticky or near_zero or called or units.title_says_percent(title))


def kind(column: Column, title: str, seen: Observed, unit: str | None) -> tuple[str, str]:
    """The kind, "price" or "return", and the reason."""
    values, role = seen.values, column.role
    level, positive = _is_level(values), values.min() > 0
    percent = seen.percent.any() or units.says_percent(" ".join(column.labels))

    def doubt(what: str, options: str) -> ValueError:
        return ValueError(
            f"column {quote(column.name)} (line {seen.lines[0]} onwards) {what}; pass {options}"
        )

    either = "kind='price' or kind='return'"
    rate = "kind='rate' for an annual percentage, or else " + either
    if role in PRICES and not seen.percent.any() and (level or not percent):
        return "price", "as its header says"
    if len(values) > 2 and set(values) == {0, 1}:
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
        if unit and np.median(values) < 3:
            return "return", "since a unit was given"
        if values.max() < (0.03 if len(values) >= 6 else 0.2):
            raise doubt("may hold very small prices or steady returns", either)
        caution = " (an interest rate would need kind='rate')" if values.max() < 20 else ""
        return "price", f"since each value stays close to the one before{caution}"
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
