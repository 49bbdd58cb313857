"""Other arrangements of a table, turned into one date and its values a row."""

import re

from robolib.practice.reading import numerals, stamps, words
from robolib.practice.reading.cells import MAX_CELLS, Row, Sheet, collect, sample, within_limit

_TOP = 60  # Rows searched for a header.


def straighten(sheet: Sheet, notes: list[str]) -> Sheet:
    rows = _transpose(sheet.rows, notes)
    rows = _unfold_calendar(rows, notes) or _join_date_parts(rows, notes) or rows
    return sheet._replace(rows=rows)


def _month(cell: str) -> int | None:
    text = words.fold(cell).strip(". ")
    if match := re.fullmatch(r"m?(0?[1-9]|1[0-2])(\.0)?", text):
        return int(match[1])
    return words.months().get(text)


def _year(cell: str) -> str | None:
    """The year, even if a spreadsheet has written it as 2,020 or 2020.0."""
    match = re.fullmatch(r"([12])[,. ]?(\d{3})([.,]0+)?\*?", cell)
    return match[1] + match[2] if match and stamps.shape(match[1] + match[2]) == "year" else None


def _transpose(rows: list[Row], notes: list[str]) -> list[Row]:
    """Dates along a row, or months down the side with years along the top."""

    def dates(cells: list[str]) -> int:
        return sum(stamps.shape(cell) in ("written", "compact") for cell in sample(cells, 50))

    if len(rows) > 1000:
        return rows
    calendar = sum(row.cells[0][:1].isalpha() and bool(_month(row.cells[0])) for row in rows) == 12
    for index, row in enumerate(rows[:_TOP]):
        tail, below = row.cells[1:], rows[index + 1 :]
        years = calendar and bool(tail) and all(map(_year, tail))
        along = dates(tail) >= max(3, 0.6 * len(sample(tail, 50)))
        if years or (along and below and all(dates(other.cells) < 3 for other in below[:5])):
            within_limit(len(row.cells) * len(below), MAX_CELLS, "cells")
            notes.append("Dates run across the page, so the table was turned on its side.")
            return collect(
                (row.line, [other.cell(column) for other in [row, *below]])
                for column in range(len(row.cells))
            )
    return rows


def _unfold_calendar(rows: list[Row], notes: list[str]) -> list[Row]:
    """A fact sheet's grid: a year a row, and a column for each month."""
    for index, header in enumerate(rows[:_TOP]):
        months = {
            column: month for column, cell in enumerate(header.cells) if (month := _month(cell))
        }
        if list(months.values()) != list(range(1, 13)) or any(map(_year, header.cells)):
            continue
        unfolded = [*rows[:index], Row(header.line, ["Date", "monthly values"])]
        for row in rows[index + 1 :]:
            if row.cells[1:] == header.cells[1:]:
                unfolded += [Row(row.line, ["Next table"]), unfolded[index]]
            elif year := next(filter(None, map(_year, row.cells[: min(months)])), None):
                unfolded += [
                    Row(row.line, [f"{year}-{month:02}", row.cell(column)])
                    for column, month in months.items()
                ]
        if len(unfolded) > index + 1:
            notes.append("The table has a row for each year and a column for each month.")
            return unfolded
    return []


def _date_parts(rows: list[Row]) -> tuple[int, list[int]]:
    """Where the body starts, and the columns of year, month and perhaps day."""
    for index, row in enumerate(rows[:_TOP]):
        labels = [words.of(cell) for cell in row.cells[:100]]
        year, month, day = (
            [column for column, label in enumerate(labels) if label and label <= names][:1]
            for names in (words.YEAR, words.MONTH, words.DAY)
        )
        month = month or [column for column, label in enumerate(labels) if label == {"period"}][:1]
        body = sample(rows[index + 1 :])
        if year and month and sum(bool(_month(r.cell(month[0]))) for r in body) > len(body) / 2:
            days = day and sum(r.cell(day[0]).isdigit() for r in body) > len(body) / 2
            return index + 1, year + month + (day if days else [])
    # With no such header, a year beside a month at the start of most rows is enough.
    for parts in ([0, 1], [1, 0]):
        fits = [
            row
            for row in sample(rows)
            if len(row.cells) > 2 and _year(row.cell(parts[0])) and _month(row.cell(parts[1]))
        ]
        if len(fits) > max(1, len(sample(rows)) / 2):
            days = parts[0] == 0 and all(
                len(row.cells) > 3 and re.fullmatch(r"[0-3]?[0-9]", row.cells[2]) for row in fits
            )
            start = next(i for i, row in enumerate(rows) if _year(row.cell(parts[0])))
            return start, parts + ([2] if days else [])
    return 0, []


def _join_date_parts(rows: list[Row], notes: list[str]) -> list[Row]:
    start, parts = _date_parts(rows)
    if not parts:
        return []
    if any(stamps.shape(cell) == "written" for cell in rows[(start + len(rows)) // 2].cells):
        return []  # The year and month only repeat a full date.
    notes.append("Dates were put together from separate columns for year and month.")
    joined, year, first = [], "", min(parts)
    for index, row in enumerate(rows):
        written, month, *day = (row.cell(column) for column in parts)
        cells = ["" if column in parts else cell for column, cell in enumerate(row.cells)]
        cells += [""] * (first + 1 - len(cells))
        if index >= start and _month(month):
            year = _year(written) or written or year  # A year may be given only on its first row.
            cells[first] = f"{year}-{_month(month):02}-{day[0] if day else '01'}"
        elif index == start - 1 or (written, month) == tuple(map(rows[start - 1].cell, parts[:2])):
            cells[first] = "Date"
        elif index >= start and _year(written) and numerals.is_number(month):
            cells[first] = f"{written}-{month}"  # Refused later, with its line.
        else:
            cells = row.cells
        joined.append(Row(row.line, cells))
    return joined
