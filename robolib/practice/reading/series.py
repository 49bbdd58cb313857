"""One column of one table, read from its cells to its monthly values."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from robolib.practice.reading import dates, meaning, months, numerals, tables, units, words
from robolib.practice.reading.cells import plural, quote
from robolib.practice.reading.columns import PRICES, Column
from robolib.practice.reading.months import Observed
from robolib.practice.reading.tables import Block


@dataclass(frozen=True)
class Options:
    """What the user has settled. None leaves it to the file."""

    kind: str | None
    unit: str | None
    dayfirst: bool | None
    decimal: str | None
    skip_gaps: bool


def _decimal_hint(block: Block, column: Column, others: list[Column]) -> str | None:
    """For a column of numbers like 1,234: the other columns' mark, or else the usual one."""
    if mark := numerals.shown_mark(cell for other in others for cell in other.cells[:20]):
        return mark
    written = "," if any("," in cell for cell in column.cells) else "."
    if column.role in PRICES or (written == ",") == (block.sheet.separator == ";"):
        return written  # A factor of 1,000 in every price leaves their returns as they are.
    return None


def observe(
    block: Block, column: Column, others: list[Column], options: Options, notes: list[str]
) -> Observed:
    """The column's dated values, in the file's own unit."""
    rows = tables.dated_rows(block, column.index)
    lines = [row.line for row in rows]
    cells = [row.cell(column.index) for row in rows]
    if options.kind == "label" and not column.numeric:
        present = np.array([not numerals.is_missing(cell) for cell in cells])
        values, percent = np.array(cells, dtype=object), np.zeros(len(cells), dtype=bool)
    else:
        hint = _decimal_hint(block, column, others)
        values, percent = numerals.read(cells, lines, options.decimal, hint, notes)
        present = ~np.isnan(values)
    if not present.any():
        raise ValueError(f"column {quote(column.name)} holds no values; choose another column=")
    if not present.all():
        notes.append(
            f"Skipped {plural(int((~present).sum()), 'row')} with no value, first on line "
            f"{lines[present.argmin()]}."
        )
    date = block.date_column(column.index)
    kept = [row for row, has_value in zip(rows, present, strict=True) if has_value]
    lines = [row.line for row in kept]
    days = dates.read([row.cell(date) for row in kept], lines, options.dayfirst, notes)
    return months.in_order(
        Observed(days, values[present], np.array(lines), percent[present]), notes
    )


def monthly(
    block: Block,
    column: Column,
    seen: Observed,
    options: Options,
    notes: list[str],
    *,
    kind: tuple[str, str] | None = None,
    unit: tuple[str, str] | None = None,
) -> pd.Series:
    """The observations by month. A `kind` or `unit` already decided comes with its reason."""
    if options.kind:
        kind = options.kind, "as asked"
    what, why = kind or meaning.kind(column, block.title(), seen, options.unit)
    notes.append(f"Column {quote(column.name)} holds {months.frequency(seen)} {what}s, {why}.")
    if what == "label":
        result = months.from_labels(seen, options.skip_gaps, notes)
    elif what == "price":
        result = months.from_prices(seen, options.kind == "price", options.skip_gaps, notes)
    elif what == "rate":
        unit = _asked_unit(seen, options) or units.rate_unit(column, seen)
        result = months.from_rates(_decimals(seen, what, unit, notes), options.skip_gaps, notes)
    else:
        unit = _asked_unit(seen, options) or unit or units.return_unit(column, block.title(), seen)
        seen = _decimals(seen, what, unit, notes)
        if words.of(column.name) & words.LOGARITHM:
            notes.append("They are log returns, as the header says, and were made simple returns.")
            seen = seen._replace(values=np.expm1(np.minimum(seen.values, 700)))
        result = months.from_returns(seen, options.kind == "return", options.skip_gaps, notes)
    return result.rename(column.name)


def _asked_unit(seen: Observed, options: Options) -> tuple[str, str] | None:
    if options.unit == "decimal" and seen.percent.all():
        raise ValueError(f"unit is 'decimal', but line {seen.lines[0]} has a percent sign")
    return (options.unit, "as asked") if options.unit else None


def _decimals(seen: Observed, what: str, unit: tuple[str, str], notes: list[str]) -> Observed:
    percent = unit[0] == "percent"
    notes.append(f"The {what}s are {'in percent' if percent else 'decimals'}, {unit[1]}.")
    return seen._replace(values=seen.values / np.where(seen.percent | percent, 100, 1))
