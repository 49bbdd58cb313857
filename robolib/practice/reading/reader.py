"""`read_returns`: find the table and the column, and say what was decided."""

import reprlib
from dataclasses import replace

import numpy as np
import pandas as pd

from robolib.model import checks
from robolib.practice.reading import (
    columns,
    layouts,
    meaning,
    series,
    source,
    stamps,
    tables,
    text,
    words,
)
from robolib.practice.reading.cells import Sheet, listing, plural, quote
from robolib.practice.reading.columns import Column
from robolib.practice.reading.series import Options
from robolib.practice.reading.source import Source
from robolib.practice.reading.tables import Block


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
    block, available, wanted = _locate(source.load(path, notes), sheet, column, notes)
    result = _read(block, available, wanted, options, notes)
    if result.empty:
        raise ValueError("no month is left once those that the gaps affect are left out")
    if kind != "label" and not np.isfinite(result).all():
        raise ValueError("the returns are too large to hold; check kind= and unit=")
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


def _locate(
    sheets: list[Sheet], name: str | None, column: str | int | None, notes: list[str]
) -> tuple[Block, list[Column], list[Column]]:
    """The first table that has the column, all its columns, and those that answer to the name."""
    if name is not None:
        names = [sheet.name for sheet in sheets if sheet.name]
        sheets = [sheet for sheet in sheets if words.fold(sheet.name) == words.fold(name)]
        if not sheets:
            raise ValueError(
                f"sheet must be one of the file's ({listing(names) or 'it has none'}), "
                f"but is {quote(name)}"
            )
    found: list[tuple[Block, list[str]]] = []
    for sheet in sheets:
        remarks: list[str] = []
        straight = layouts.straighten(text.unwrap(sheet), remarks)
        found += [(block, remarks) for block in tables.find(straight)]
    if not found:
        first = next((row for sheet in sheets for row in sheet.rows[1:2] or sheet.rows), None)
        shown = f" (line {first.line} reads {quote(' '.join(first.cells))})" if first else ""
        raise ValueError(
            f"the file has no rows with both a date and a value{shown}; it needs a column of "
            "dates, such as 2024-01-31, beside a column of prices or returns"
        )
    # A few dated lines above the table, such as a summary, are not the table.
    longest = max(len(block.rows) for block, _ in found)
    found.sort(key=lambda pair: len(pair[0].rows) < min(6, longest / 2) or _is_coarse(pair[0]))
    offered: list[str] = []
    for block, remarks in found[:20]:
        available = columns.describe(block)
        wanted = [] if column is None else columns.named(available, column)
        if isinstance(column, str) and not wanted:
            # A long table names its asset in each row, not in the header.
            rows = [row for row in block.rows if column in row.cells]
            if rows and any(column in c.cells or not c.numeric for c in available):
                block, column = replace(block, rows=rows), None
                available = columns.describe(block)
        if column is None or wanted:
            notes += [_where(block, [other for other, _ in found]), *remarks]
            return block, available, wanted
        offered += [c.name for c in available if c.name not in offered[:100]]
    raise ValueError(f"column must be one of {listing(offered)}, but is {column!r}")


def _is_coarse(block: Block) -> bool:
    dates = (row.cell(block.date_columns[0]) for row in block.rows[:3])
    return all(stamps.shape(cell) in ("year", "quarter") for cell in dates)


def _where(block: Block, blocks: list[Block]) -> str:
    sheet = block.sheet
    place = f"of sheet {quote(sheet.name)}" if sheet.name else ""
    place = place or f"with cells separated by {text.SEPARATORS[sheet.separator]}"
    note = f"Read lines {block.rows[0].line} to {block.rows[-1].line} {place}"
    if len(blocks) == 1:
        return note + "."
    others = sorted({other.sheet.name for other in blocks} - {sheet.name})
    choice = f" (sheet= chooses {listing(others, 5)})" if others else ""
    return f"{note}, and left {plural(len(blocks) - 1, 'other table')} unread{choice}."


def _read(
    block: Block, available: list[Column], wanted: list[Column], options: Options, notes: list[str]
) -> pd.Series:
    def read(column: Column, options: Options, notes: list[str]) -> pd.Series:
        seen = series.observe(block, column, available, options, notes)
        return series.monthly(block, column, seen, options, notes).rename(column.name)

    excess, riskfree = columns.named(available, "Mkt-RF"), columns.named(available, "RF")
    if len(excess) == 1 and options.kind in (None, "return") and len(wanted) <= 1:
        # Factors share one unit, and only the market moves enough to show which.
        market = series.observe(block, excess[0], available, options, [])
        unit = options.unit or meaning.return_unit(excess[0], block.title(), market)[0]
        chosen = wanted[0] if wanted else excess[0]
        if len(riskfree) == 1 or not wanted:
            seen, name = series.observe(block, chosen, available, options, notes), chosen.name
            if not wanted and riskfree:
                seen = _total(seen, series.observe(block, riskfree[0], available, options, []))
                name = "Mkt-RF + RF"
                notes.append("The market's total return is the sum of 'Mkt-RF' and 'RF'.")
            elif chosen is excess[0]:
                notes.append("'Mkt-RF' is an excess return: it leaves out the risk-free rate.")
            settled = replace(options, kind="return", unit=unit)
            remarks: list[str] = []
            result = series.monthly(block, replace(chosen, name=name), seen, settled, remarks)
            notes += [note.replace("as asked", "as in any factor file") for note in remarks]
            return result.rename(name)

    # A ticker names several columns, among which the usual preferences hold.
    found = (
        wanted if len(wanted) == 1 else columns.candidates(wanted or available, block, options.kind)
    )
    if not found:
        raise ValueError(f"line {block.rows[0].line} onwards has dates but no values")
    prices = [column for column in found if column.role != "return"]
    if len(found) == 2 and len(prices) == 1:
        # Returns worked out from the prices beside them are the same series, not a rival.
        try:
            one, other = (read(column, options, []) for column in found)
        except ValueError:
            pass
        else:
            found = prices if (one - other).abs().quantile(0.95) < 3e-4 else found
    if len(found) > 1:
        raise columns.several(found, (block.header() or block.rows[:1])[-1].line)
    rest = [column.name for column in available if column.numeric and column is not found[0]]
    if rest and not wanted:
        notes.append(f"Chose column {quote(found[0].name)} over {listing(rest, 6)}.")
    return read(found[0], options, notes)


def _total(excess: meaning.Observed, riskfree: meaning.Observed) -> meaning.Observed:
    _, here, there = np.intersect1d(excess.days, riskfree.days, return_indices=True)
    if not len(here):
        raise ValueError("'Mkt-RF' and 'RF' share no date; choose one with column=")
    both = meaning.Observed(*(part[here] for part in excess))
    return both._replace(values=both.values + riskfree.values[there])
