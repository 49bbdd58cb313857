"""The tables in a sheet: rows that carry a date, and the header above them."""

import re
from dataclasses import dataclass, field
from itertools import groupby

from robolib.practice.reading import numerals, stamps, timeline, words
from robolib.practice.reading.cells import Row, Sheet, quote


@dataclass
class Block:
    """One table. `strays` are the rows in or beside it that hold numbers but no date."""

    sheet: Sheet
    date_columns: list[int]
    above: list[Row]
    rows: list[Row]
    strays: list[Row] = field(default_factory=list)

    def date_column(self, column: int) -> int:
        """Series set side by side each bring their own dates, on their left."""
        return max(
            (date for date in self.date_columns if date < column), default=self.date_columns[0]
        )

    def header(self) -> list[Row]:
        """The rows that label the columns, without the titles above them."""
        date = self.date_columns[0]
        rows: list[Row] = []
        for row in reversed(self.above[-30:]):
            named = any(words.names_dates(below.cell(date)) for below in rows)
            if rows:
                breaks = sum(cell.count("\n") for cell in rows[0].cells)
                apart = rows[0].line - breaks - row.line > 1
                if apart and not len(rows[0].cells) <= len(row.cells) == len(self.rows[0].cells):
                    break
            prose = self.sheet.separator == "," and len(row.cell(date)) > 40
            if _labels(row, date) and not (prose and rows):
                rows.insert(0, row)
            elif named:
                break
        return rows[-1:] if self.sheet.separator == " " else rows

    def title(self) -> str:
        """The text about the table. Statistical offices repeat its unit in every row."""
        units = [cell for cell in self.rows[0].cells[:100] if not numerals.is_number(cell)]
        return " ".join([*(cell for row in self.above[-30:] for cell in row.cells[:5]), *units])


def _labels(row: Row, date: int) -> bool:
    return any(cell for column, cell in enumerate(row.cells) if column != date)


def _has_number(row: Row, date: int) -> bool:
    return any(numerals.is_number(cell) for column, cell in enumerate(row.cells) if column != date)


def find(sheet: Sheet) -> list[Block]:
    """The sheet's tables, from top to bottom."""
    dates, shapes = timeline.find(sheet.rows)
    if not dates:
        return []
    date = dates[0]
    blocks: list[Block] = []
    between: list[Row] = []
    seen: set[str] = set()
    for dated, run in groupby(
        sheet.rows, lambda row: any(stamps.shape(row.cell(column)) in shapes for column in dates)
    ):
        rows = list(run)
        if not dated:
            between += rows
            continue
        if blocks and between and not any(_labels(row, date) for row in rows):
            continue  # A date in a footnote.
        block = Block(sheet, dates, between, rows)
        if blocks and _continues(blocks[-1], block, seen):
            blocks[-1].rows += rows
            blocks[-1].strays += _strays(between, date)
        else:
            if blocks:
                blocks[-1].strays += _broken_dates(between[:1], date)
            block.strays += _broken_dates(between[-1:], date)
            block.above = between[: len(between) - len(block.strays)]
            blocks.append(block)
            seen = set()
        seen.update(row.cell(date) for row in rows)
        between = []
    if blocks:
        blocks[-1].strays += _broken_dates(between[:1], date)
    return [block for block in blocks if any(_labels(row, date) for row in block.rows)]


def _continues(earlier: Block, later: Block, seen: set[str]) -> bool:
    """Whether the rows between two runs of dates are a mere interruption, such as a page break."""
    date = earlier.date_columns[0]
    if not any(_labels(row, date) for row in earlier.rows[:100] + earlier.rows[-100:]):
        return False  # A date in a title.
    text = [row for row in later.above if not _has_number(row, date)]
    known = [words.of(" ".join(row.cells)) for row in earlier.above[-30:]]
    fresh = [row for row in text if words.of(" ".join(row.cells)) not in known]
    if any(_labels(row, date) and words.names_only_dates(row.cell(date)) for row in fresh):
        return False
    if not fresh:
        return not text or later.rows[0].cell(date) != earlier.rows[0].cell(date)
    # A header with no word for its dates is set apart and as wide as its table, unlike a remark.
    last = fresh[-1]
    apart = len(text) > 1 or last.line > earlier.rows[-1].line + 1
    wide = last is later.above[-1] and len(last.cells) == len(later.rows[0].cells)
    if apart and wide and not all(map(numerals.is_missing, last.cells[1:])):
        return False
    return sum(row.cell(date) in seen for row in later.rows) <= len(later.rows) / 2


def _strays(rows: list[Row], date: int) -> list[Row]:
    """Rows with numbers that are not plainly totals."""
    return [
        row
        for row in rows
        if _has_number(row, date)
        and stamps.shape(row.cell(date)) != "year"
        and not any(words.of(cell) & words.SUMMARY for cell in row.cells[: date + 1])
    ]


def _broken_dates(rows: list[Row], date: int) -> list[Row]:
    """At a table's edge a stray row is a footnote, unless its date is mostly figures."""
    return [
        row
        for row in _strays(rows, date)
        if len(re.findall(r"\d", row.cell(date))) >= max(4, len(row.cell(date)) / 2)
    ]


def dated_rows(block: Block, column: int) -> list[Row]:
    """The rows of one series. A value whose date cannot be read is refused, never dropped."""
    date = block.date_column(column)
    rows, strays = block.rows, block.strays
    if len(block.date_columns) > 1:
        strays = strays + [row for row in rows if not stamps.shape(row.cell(date))]
        rows = [row for row in rows if stamps.shape(row.cell(date))]
    for row in strays:
        if numerals.is_number(row.cell(column)):
            raise ValueError(
                f"line {row.line}: the value {quote(row.cell(column))} has {quote(row.cell(date))} "
                "for its date, which cannot be read; correct the date or delete the line"
            )
    return rows
