"""A header set squarely over its columns, so that no value is read under the wrong name."""

import re
from collections import Counter
from itertools import pairwise

from robolib.practice.reading import numerals, words
from robolib.practice.reading.cells import Row
from robolib.practice.reading.tables import Block


def aligned(block: Block) -> list[Row]:
    """The header's rows, after checking that no row below has slipped sideways."""
    header, date, separator = block.header(), block.date_columns[0], block.sheet.separator
    width = Counter(len(row.cells) for row in block.rows).most_common(1)[0][0]
    if header and separator:
        names = _names(header[-1], date, width, separator)
        header = [*header[:-1], names] if separator != " " or len(names.cells) == width else []
    main = [row for row in header if words.names_only_dates(row.cell(date))] or header
    _refuse_slipped(block, max((len(row.cells) for row in main), default=width), width)
    for index, (above, below) in enumerate(pairwise(header)):
        # A merged cell, such as Close over two tickers, is written only in its first column.
        names_below = [cell for cell in below.cells if cell]
        if sum(map(bool, above.cells[date + 1 :])) > 1 and len(set(names_below)) < len(names_below):
            cells = [above.cell(column) for column in range(len(below.cells))]
            if len(header) <= 3 and above.cell(date + 1):
                for column in range(date + 2, len(cells)):
                    cells[column] = cells[column] or cells[column - 1]
                header[index] = Row(above.line, cells)
    return header


def _names(row: Row, date: int, width: int, separator: str) -> Row:
    cells = row.cells
    if separator == " " and len(cells) > width:
        cells = re.sub(r"(?i)\b(adj\S*)\t|\t(?=[(%])", r"\1 ", "\t".join(cells)).split("\t")
        cells = [cells[0], " ".join(cells[1:])] if width == 2 else cells
    # R and pandas write no header cell above the row names.
    if len(cells) == width - 1 and not words.names_dates(row.cell(date)):
        unnamed = cells[0] and not any(map(words.names_dates, cells)) and separator != ","
        if words.names_dates(row.cell(date - 1)) if date else unnamed:
            cells = ["", *cells]
    return Row(row.line, cells)


def _is_split_number(left: str, right: str) -> bool:
    """Whether two cells are the halves of an unquoted 1,234.50 or 1,5."""
    return bool(
        re.fullmatch(r"\D{0,4}\d+(\.\d{3})*", left)
        and re.fullmatch(r"(\d+|\d{3}\.\d+)\D{0,4}", right)
    )


def _refuse_slipped(block: Block, named: int, usual: int) -> None:
    date, separator = block.date_columns[0], block.sheet.separator
    named = usual if named <= date + 1 else named
    for row in block.rows:
        longer = len(row.cells) > named
        if separator == ",":
            slipped = longer and any(
                _is_split_number(*pair) for pair in pairwise(row.cells[date + 1 :])
            )
            slipped = slipped and any(map(numerals.is_number, row.cells[named:]))
        else:  # Between spaces an empty cell leaves no trace.
            ragged = separator.startswith(" ") and date + 1 < len(row.cells) != usual
            slipped = ragged and (len(row.cells) < usual or numerals.is_number(row.cells[-1]))
        if slipped:
            raise ValueError(
                f"line {row.line} has {len(row.cells)} cells where {named} are expected, so its "
                "values cannot be matched to columns; if a number holds the separator, put it in "
                "quotation marks or save the file with semicolons"
            )
