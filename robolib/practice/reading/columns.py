"""A table's columns, and which of them is the series."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from robolib.practice.reading import numerals, stamps, words
from robolib.practice.reading.cells import Row, listing, quote, sample
from robolib.practice.reading.tables import Block

PRICES = ("adjusted", "close", "price")
_PLAIN = words.ADJUSTED | words.CLOSE | words.PRICE | words.RETURN | words.FILLER | words.PERCENT


@dataclass
class Column:
    """`labels` are the header cells from top to bottom, and `cells` a sample of those below."""

    index: int
    name: str
    labels: list[str]
    cells: list[str]

    @cached_property
    def words(self) -> frozenset[str]:
        return frozenset().union(*map(words.of, self.labels))

    @cached_property
    def role(self) -> str:
        """What the header says that the column holds, or "" if it does not say."""
        return next(filter(None, map(_role, [self.name, *reversed(self.labels)])), "")

    @property
    def plain(self) -> bool:
        """Whether the header is Close, say, rather than the name of one asset among others."""
        own = [words.of(label) for label in self.labels if _role(label) == self.role]
        return any(label <= _PLAIN or label == {"obs", "value"} for label in own)

    @cached_property
    def numeric(self) -> bool:
        numbers = sum(map(numerals.is_number, self.cells))
        return numbers > 0 and numbers >= len(self.cells) / 2


def _role(label: str) -> str:
    said = words.of(label)
    priced = said & (words.CLOSE | words.PRICE)
    if said & words.RISKFREE:
        return "return" if said & {"mkt", "rm"} else "riskfree"
    if said & words.RETURN:
        return (
            "level"
            if {"return", "index"} <= said and "index ret" not in label.lower()
            else "return"
        )
    if said & words.RATE or any(map(words.RATE_CODE.fullmatch, said)):
        return "rate"
    if said & words.CHANGE or label.strip() in ("%", "+/-", "+/- %"):
        return "change"
    if said & words.RANGE:
        return "range"
    if said & words.ASIDE and not (priced and said & words.ADJUSTED):
        return "aside"
    if said & words.ADJUSTED:
        return "adjusted"
    if priced:
        return "close" if said & words.CLOSE else "price"
    if said and said <= words.DATE | words.YEAR | words.MONTH | words.DAY:
        return "aside"
    return "level" if said & words.LEVEL else ""


def _letters(index: int) -> str:
    """A spreadsheet's name for a column."""
    return (_letters(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


def _aligned_header(block: Block) -> list[Row]:
    """The header, after checking that the cells below it have not slipped sideways."""
    header, date, separator = block.header(), block.date_columns[0], block.sheet.separator
    width = Counter(len(row.cells) for row in block.rows).most_common(1)[0][0]
    if header and separator:
        line, cells = header[-1]
        if separator == " ":
            joined = re.sub(r"(?i)\b(adj\S*)\t|\t(?=[(%])", r"\1 ", "\t".join(cells))
            cells = joined.split("\t") if len(cells) > width else cells
            cells = [cells[0], " ".join(cells[1:])] if width == 2 < len(cells) else cells
        # R and pandas write no header cell above the row names.
        if len(cells) == width - 1 and not words.names_dates(Row(line, cells).cell(date)):
            unnamed = cells[0] and not any(map(words.names_dates, cells)) and separator != ","
            if words.names_dates(cells[date - 1]) if date else unnamed:
                cells = ["", *cells]
        header = [*header[:-1], Row(line, cells)]
        if separator == " " and len(cells) != width:
            header = []
    named = max((len(row.cells) for row in header), default=width)
    for row in block.rows:
        extra = [cell for cell in row.cells[named:] if numerals.is_number(cell)]
        # An unquoted 1,234.50 or 1,5 leaves a cell of bare digits, followed by another.
        split = (
            separator == ","
            and extra
            and any(
                re.fullmatch(r"\D{0,4}\d+(\.\d{3})*", left)
                and re.fullmatch(r"\d+ ?%?|\d{3}\.\d+", right)
                for left, right in pairwise(row.cells[date + 1 :])
            )
        )
        ragged = separator.startswith(" ") and date + 1 < len(row.cells) != width
        if split or (ragged and (extra or len(row.cells) < width)):
            raise ValueError(
                f"line {row.line} has {len(row.cells)} cells where {named} are expected, so its "
                "values cannot be matched to columns; if a number holds the separator, put it in "
                "quotation marks or save the file with semicolons"
            )
    return header


def describe(block: Block) -> list[Column]:
    """Every column but the dates."""
    header, date = _aligned_header(block), block.date_columns[0]
    main = next((row for row in reversed(header) if words.names_dates(row.cell(date))), None)
    filled: dict[int, list[str]] = {}
    for row in block.rows:
        for index, cell in enumerate(row.cells):
            if (
                cell
                and len(found := filled.setdefault(index, [])) < 60
                and not numerals.is_missing(cell)
            ):
                found.append(cell)
    columns = []
    for index in sorted({*filled, *range(max((len(row.cells) for row in header), default=0))}):
        labels = [" ".join(row.cell(index).split()) for row in header if row.cell(index)]
        if index not in block.date_columns:
            name = " ".join(main.cell(index).split()) if main else ""
            name = name or next((label for label in reversed(labels) if _role(label)), "")
            name = name or (labels[0] if labels else _letters(index))
            columns.append(Column(index, name, labels, filled.get(index, [])))
    repeated = Counter(column.name for column in columns)
    for column in columns:
        if repeated[column.name] > 1:
            column.name = " ".join(column.labels)
    repeated = Counter(column.name for column in columns)
    for column in columns:
        if repeated[column.name] > 1:
            column.name += f" ({_letters(column.index)})"
    return columns


def named(columns: list[Column], wanted: str | int) -> list[Column]:
    """The columns that answer to a name, by the strictest rule that any of them meets."""
    if isinstance(wanted, int):
        return [column for column in columns if column.index == wanted]
    folded = " ".join(words.fold(wanted).split())
    return (
        [c for c in columns if c.name == wanted]
        or [c for c in columns if words.fold(c.name) == folded]
        or [c for c in columns if folded in map(words.fold, [*c.labels, " ".join(c.labels)])]
        or [c for c in columns if c.words and words.of(wanted) in (c.words, words.of(c.name))]
    )


def _is_bookkeeping(column: Column, block: Block) -> bool:
    """A row counter, a constant, or the date again."""
    cells = column.cells
    if len(cells) < 3 or column.role in (*PRICES, "return"):
        return False
    if all(cell.isdecimal() and len(cell) < 9 for cell in cells):
        steps = {int(b) - int(a) for a, b in pairwise(cells)}
        if steps in ({1}, {-1}) and column.index < block.date_columns[0]:
            return True
    if all(stamps.shape(cell) == "compact" for cell in cells):
        return True
    return len({row.cell(column.index) for row in sample(block.rows)}) == 1


def candidates(columns: list[Column], block: Block, kind: str | None) -> list[Column]:
    """The columns with the best claim to be the series. More than one is an ambiguity."""
    pool = [column for column in columns if column.numeric]
    pool = pool or [column for column in columns if column.cells]
    pool = [column for column in pool if not _is_bookkeeping(column, block)] or pool
    pool = [column for column in pool if column.role != "aside"] or pool

    def having(*roles: str) -> list[Column]:
        return [column for column in pool if column.role in roles]

    if kind == "label":
        filled = [c for c in columns if c.cells and not _is_bookkeeping(c, block)]
        return having("") if len(having("")) == 1 == len(filled) else filled or pool
    if kind == "rate":
        return having("rate", "riskfree", "") or pool
    if kind == "return" and (returns := having("return") or having("change")):
        returns = [
            c for c in returns if "%" in c.name + c.cells[0] or c.role == "return"
        ] or returns
        return (
            returns if all(c.plain or c.role == "change" for c in returns) else returns + having("")
        )
    best = having("adjusted") or having("close") or having("price")
    if best:
        # "Gold price" does not outrank "Silver", nor "A close" the "B price" beside it.
        if not having("range") and not all(column.plain for column in best):
            stems = {column.words - _PLAIN for column in best}
            best += [c for c in having("", "level", *PRICES) if c.words - _PLAIN not in stems]
    else:
        best = [c for c in having("level", "return") if c.plain and kind != "price"]
        best = best or having("level", "") or having("return") or having("change") or pool
    if kind != "price":
        best += [c for c in having("return") if all(c is not other for other in best)]
    return sorted(best, key=lambda column: column.index)


def several(found: list[Column], line: int) -> ValueError:
    return ValueError(
        f"line {line}: several columns could be the series: {listing([c.name for c in found])}; "
        f"choose one, as in column={quote(found[0].name)}"
    )
