"""Whether a column is in percent or in decimals."""

import re

import numpy as np

from robolib.model.checks import Array
from robolib.practice.reading import words
from robolib.practice.reading.cells import quote
from robolib.practice.reading.columns import Column
from robolib.practice.reading.months import Observed


def says_percent(text: str) -> bool:
    # pandas' pct_change gives decimals, whatever its name says.
    text = re.sub(r"(?i)(pct|percent)[_ ]?ch(an)?ge?", "", text)
    return "%" in text or bool(words.of(text) & words.PERCENT) or "per cent" in text.lower()


def title_says_percent(title: str) -> bool:
    """A unit, as in "in %" or "Prozent", and not a figure such as "60% shares"."""
    return says_percent(re.sub(r"(?i)\d ?(%|per ?cent)", "", title))


def _refuse_two_units(values: Array, lines: Array) -> None:
    """Series pasted together may be a hundredfold apart, as calm and crisis never are."""
    stretches = np.array_split(np.arange(len(values)), min(max(len(values) // 10, 1), 10))
    sizes = np.array([np.median(np.abs(values[stretch])) for stretch in stretches])
    if sizes.max() > 40 * sizes.min():
        small, large = (lines[stretches[at][0]] for at in (sizes.argmin(), sizes.argmax()))
        raise ValueError(
            f"the returns look like decimals from line {small} and like percent from line {large}; "
            "put them in one unit, or pass unit= if they are"
        )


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
    if not cash:
        _refuse_two_units(values, seen.lines[seen.values != 0])
    if says_percent(header):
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
    elif title_says_percent(title):
        if size > 0.1:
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
    said = seen.percent.any() or says_percent(" ".join(column.labels))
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
