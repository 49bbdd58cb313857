"""A table's columns, and what their headers say that they hold."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

from robolib.practice.reading import headers, numerals, words
from robolib.practice.reading.tables import Block

PRICES = ("adjusted", "close", "price")
PLAIN = words.ADJUSTED | words.CLOSE | words.PRICE | words.RETURN | words.FILLER | words.PERCENT


_JARGON = PLAIN | words.ASIDE | words.RANGE | {"stock", "capital", "no", "number", "amount", "ex"}


_SPAN = re.compile(r"(?i)(?<!\d)(3|6|12|24|36)[ _-]?(m|mo|months?)(?![a-z])|\b1[ -]?(y|yr|year)\b")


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
        plain = any(label <= PLAIN or label == {"obs", "value"} for label in own)
        return plain and "real" not in self.words

    @cached_property
    def numeric(self) -> bool:
        numbers = sum(map(numerals.is_number, self.cells))
        return numbers > 0 and numbers >= len(self.cells) / 2


def _role(label: str) -> str:
    said = words.of(label)
    priced = said & (words.CLOSE | words.PRICE)
    # Many a fund has "High", "Dividend" or "Shares" in its name.
    only_jargon = not {word for word in said if word.isalpha()} - _JARGON
    if said & words.RISKFREE or "mktrf" in said:
        return "return" if said & {"mkt", "rm", "mktrf"} else "riskfree"
    if said & words.CUMULATIVE or (said & (words.RETURN | words.CHANGE) and _SPAN.search(label)):
        return "cumulative"
    if said & words.RETURN:
        return "level" if said & {"index", "indice"} else "return"
    if said & words.RATE or any(map(words.RATE_CODE.fullmatch, said)):
        return "rate"
    if said & words.CHANGE or label.strip() in ("%", "+/-", "+/- %"):
        return "change"
    if said & words.RANGE and (only_jargon or len(said) <= 3):
        return "range"
    if said & words.ADJUSTED and (priced or not said & words.ASIDE):
        return "adjusted"
    if said & {"volume", "flags"} or (said & words.ASIDE and only_jargon):
        return "aside"
    if priced:
        return "close" if said & words.CLOSE else "price"
    if words.names_only_dates(label):
        return "aside"
    return "level" if said & words.LEVEL else ""


def _label(cell: str) -> str:
    """On one line, and without the explanation that Yahoo's page attaches to each close."""
    return re.sub(r" ?(Adjusted c|C)lose price adjusted for .*", "", " ".join(cell.split()))


def _letters(index: int) -> str:
    """A spreadsheet's name for a column."""
    return (_letters(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


def describe(block: Block) -> list[Column]:
    """Every column but the dates."""
    header, date = headers.aligned(block), block.date_columns[0]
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
        labels = [_label(row.cell(index)) for row in header if row.cell(index)]
        if index not in block.date_columns:
            name = _label(main.cell(index)) if main else ""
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
