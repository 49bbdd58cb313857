"""`read_returns`: find the table and the column, and say what was decided."""

import reprlib
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from robolib.model import checks
from robolib.practice.reading import choice, columns, factors, locate, series, source, words
from robolib.practice.reading.cells import Sheet, TooCoarseError, listing, plural, quote
from robolib.practice.reading.columns import Column
from robolib.practice.reading.series import Options
from robolib.practice.reading.source import Source
from robolib.practice.reading.tables import Block

MAX_TABLES = 100


def read_returns(
    path: Source,
    *,
    column: str | int | None = None,
    kind: str | None = None,
    unit: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    skip_gaps: bool = False,
) -> pd.Series:
    """Monthly simple returns, as decimals on a monthly `PeriodIndex`, oldest first.

    From prices, month m's return is P_m / P_(m-1) - 1, where P_m is its last price. Daily and
    weekly returns are compounded within the month. `attrs["reading"]` lists, in sentences, what
    was decided. What the file leaves in doubt raises a `ValueError` naming the option to pass.

    `path` names a CSV, TSV, xlsx or xls file, or a zip holding one, of at most 50 MB unpacked.
    An open file will do too. The options are rarely needed:

    - `column`: a header, or a position counted from 0. By default the adjusted close, the close,
      or the only series; in a French factor file, the market's total return Mkt-RF + RF.
    - `kind`: "price", "return", "rate" (annual: a twelfth of the month's mean) or "label" (kept).
    - `unit`: "percent" or "decimal", for returns and rates.
    - `dayfirst`: whether 01/02/2024 is in February.
    - `decimal`: the decimal mark, "." or ",".
    - `sheet`: the name of a workbook's sheet. By default the first that holds the series.
    - `skip_gaps`: leave out the months that a gap affects, instead of refusing the file.

    >>> from io import StringIO
    >>> from robolib import read_returns
    >>> file = StringIO("Datum;Kurs\\n28.03.2024;99,00\\n29.02.2024;110,00\\n31.01.2024;100,00")
    >>> returns = read_returns(file)
    >>> {str(month): round(value, 4) for month, value in returns.items()}
    {'2024-02': 0.1, '2024-03': -0.1}
    >>> returns.attrs["reading"][-1]
    'The result has 2 months, from 2024-02 to 2024-03.'
    """
    _one_of("kind", kind, "price", "return", "rate", "label")
    _one_of("unit", unit, "percent", "decimal")
    _one_of("decimal", decimal, ".", ",")
    if dayfirst is not None:
        dayfirst = checks.flag("dayfirst", dayfirst)
    if column is not None and not isinstance(column, str):
        column = checks.integer("column", column)
    if sheet is not None:
        checks.instance("sheet", sheet, str)
    options = Options(kind, unit, dayfirst, decimal, checks.flag("skip_gaps", skip_gaps))

    notes: list[str] = []
    result = _first_series(source.load(path, notes), sheet, column, options, notes)
    if result.empty:
        raise ValueError("no month is left once those that the gaps affect are left out")
    if kind != "label" and not np.isfinite(result).all():
        raise ValueError("the returns are too large to hold; check kind= and unit=")
    if kind != "label" and not -0.45 < result.min() <= result.max() < 0.9:
        month = (np.log1p(result.clip(lower=-0.99))).abs().idxmax()
        notes.append(f"Check {month}: its return of {result[month]:+.0%} may be a split or a slip.")
    notes.append(
        f"The result has {plural(len(result), 'month')}, from {result.index[0]} to "
        f"{result.index[-1]}."
    )
    result.index.name = "month"
    result.attrs["reading"] = notes
    return result


def _one_of(name: str, value: object, *allowed: str) -> None:
    if value is not None and not (isinstance(value, str) and value in allowed):
        raise ValueError(f"{name} must be one of {listing(allowed)}, but is {reprlib.repr(value)}")


def _first_series(
    sheets: list[Sheet],
    sheet: str | None,
    name: str | int | None,
    options: Options,
    notes: list[str],
) -> pd.Series:
    """The series from the first table that has the column and is at least monthly."""
    found = locate.blocks(sheets, sheet)
    offered: dict[str, None] = {}
    coarse = []
    for block, remarks in found[:MAX_TABLES]:
        available = columns.describe(block)
        offered |= dict.fromkeys(column.name for column in available if column.cells)
        wanted = [] if name is None else columns.named(available, name)
        if name is None:
            choice.refuse_mixed_assets(available, block)
        elif not wanted:
            # A long table names its asset in each row, not in the header.
            texts = [c.index for c in available if not c.numeric or c.words & words.ASSET]
            rows = [row for row in block.rows if any(row.cell(index) == name for index in texts)]
            if not rows or not name:
                continue
            block = replace(block, rows=rows)
            available = columns.describe(block)
            remarks = [*remarks, f"Kept the rows of {quote(str(name))}."]
        said = [locate.where(block, [other for other, _ in found]), *remarks]
        try:
            result = _read(block, available, wanted, options, said)
        except TooCoarseError as error:
            coarse.append(str(error))
        else:
            notes += said
            return result
    if coarse:
        raise ValueError(coarse[0])
    raise ValueError(f"column must be one of {listing(list(offered))}, but is {reprlib.repr(name)}")


def _read(
    block: Block, available: list[Column], wanted: list[Column], options: Options, notes: list[str]
) -> pd.Series:
    def read(column: Column, notes: list[str]) -> pd.Series:
        seen = series.observe(block, column, available, options, notes)
        return series.monthly(block, column, seen, options, notes)

    factor = factors.read(block, available, wanted, options, notes)
    if factor is not None:
        return factor
    if len(wanted) == 1:
        return read(wanted[0], notes)
    # A ticker names several columns, among which the usual preferences hold.
    found = choice.candidates(wanted or available, block, options.kind)
    if not found:
        raise ValueError(f"line {block.rows[0].line} onwards has dates but no values")
    prices = [column for column in found if column.role != "return"]
    if len(found) == 2 and len(prices) == 1:
        # Returns worked out from the prices beside them are the same series, not a rival.
        with suppress(ValueError):
            difference = (read(found[0], []) - read(found[1], [])).abs()
            found = (
                prices if difference.quantile(0.95) < 3e-4 and difference.max() < 2e-3 else found
            )
    choice.refuse_several(found, wanted or available, block)
    if rest := [column.name for column in available if column.numeric and column is not found[0]]:
        notes.append(f"Chose column {quote(found[0].name)} over {listing(rest, 6)}.")
    return read(found[0], notes)
