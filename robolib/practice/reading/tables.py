"""The tables in a sheet: rows that carry a date, and the header above them."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import groupby, pairwise

from robolib.practice.reading import numerals, stamps, words
from robolib.practice.reading.cells import Row, Sheet, quote, sample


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


def _date_columns(rows: list[Row]) -> tuple[list[int], set[str]]:
    """The column of dates, with its twins, and the shapes that count as dates in it."""
    seen: dict[int, list[tuple[str, str]]] = defaultdict(list)
    trial = [row for row in sample(rows) if len(row.cells) > 1] or list(sample(rows))
    for row in trial:
        for column, cell in enumerate(row.cells[:200]):
            if shape := stamps.shape(cell):
                seen[column].append((shape, cell))

    def label(column: int) -> str:
        cells = (row.cell(column) for row in rows[:100])
        return next((c for c in cells if words.names_dates(c) or words.of(c) & words.YEAR), "")

    def rank(column: int) -> tuple[bool, ...]:
        shapes, cells = zip(*seen[column], strict=True)
        usual = Counter(shapes).most_common(1)[0][0]
        return (
            len(cells) >= max(map(len, seen.values())) / 3,
            len(set(cells)) > len(cells) / 50 and (len(set(cells)) > 1 or len(cells) == 1),
            usual in ("written", "compact", "quarter")
            or (usual != "year" and words.names_only_dates(label(column))),
            bool(label(column)) and not words.of(label(column)) & {"start", "from", "ex", "begin"},
            words.names_only_dates(label(column)),
            usual in ("written", "compact"),
        )

    def credible(column: int) -> bool:
        """Prices can look like years or serial numbers, but do not march in one direction."""
        cells = [cell for shape, cell in seen[column] if shape in ("written", "compact", "quarter")]
        if len(cells) > len(seen[column]) / 2 or label(column):
            return True
        values = [
            float(c.replace(",", ".")) for _, c in seen[column] if re.fullmatch(r"\d+[.,]?\d*", c)
        ]
        rises = sum(a < b for a, b in pairwise(values))
        return column <= 1 and min(rises, len(values) - 1 - rises) <= len(values) / 10

    candidates = sorted(filter(credible, seen))
    if not candidates:
        return [], set()
    best = max(candidates, key=rank)
    twins = [
        column
        for column in candidates
        if column > best + 1
        and seen[column][0][0] == seen[best][0][0] != "fraction"
        and rank(column)[2]
        and words.of(label(column)) & words.DATE == words.of(label(best)) & words.DATE
        and words.names_only_dates(label(column).rstrip(".0123456789") or "date")
    ]
    counts = Counter(shape for shape, _ in seen[best])
    usual = counts.most_common(1)[0][0]
    if usual in ("year", "quarter"):
        finer = [shape for shape in ("written", "compact", "fraction") if counts[shape] > 2]
        usual = finer[0] if finer else usual
    # A spreadsheet turns some dates into serial numbers, and 2020.0 into 2020.
    shapes = {usual, "written"} | (
        {"serial", "compact"} if usual in ("written", "serial") else set()
    )
    if usual == "packed":
        shapes.add("compact")
    if any(re.fullmatch(r"\d{4}[.,](5|25|75)0*", cell) for _, cell in seen[best]):
        shapes.add("year")
    return [best, *twins], shapes


def find(sheet: Sheet) -> list[Block]:
    """The sheet's tables, from top to bottom."""
    dates, shapes = _date_columns(sheet.rows)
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
