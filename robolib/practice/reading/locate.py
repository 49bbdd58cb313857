"""The tables of a whole file, in the order in which they are tried."""

from robolib.practice.reading import layouts, tables, text, words
from robolib.practice.reading.cells import Sheet, listing, plural, quote
from robolib.practice.reading.tables import Block


def blocks(sheets: list[Sheet], name: str | None) -> list[tuple[Block, list[str]]]:
    """Each table, with the notes on how its sheet was rearranged."""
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
        notes: list[str] = []
        straight = layouts.straighten(text.unwrap(sheet), notes)
        found += [(block, notes) for block in tables.find(straight)]
    if not found:
        first = next((row for sheet in sheets for row in sheet.rows[1:2] or sheet.rows), None)
        shown = f" (line {first.line} reads {quote(' '.join(first.cells))})" if first else ""
        raise ValueError(
            f"the file has no rows with both a date and a value{shown}; it needs a column of "
            "dates, such as 2024-01-31, beside a column of prices or returns"
        )
    # A few dated lines above the table, such as a summary, are not the table.
    longest = max(len(block.rows) for block, _ in found)
    return sorted(found, key=lambda pair: len(pair[0].rows) < min(6, longest / 2))


def where(block: Block, every: list[Block]) -> str:
    """A sentence on which table was read, and which were not."""
    sheet = block.sheet
    place = f"of sheet {quote(sheet.name)}"
    if sheet.separator and not sheet.name:
        place = f"with cells separated by {text.SEPARATORS[sheet.separator]}"
    note = f"Read lines {block.rows[0].line} to {block.rows[-1].line} {place}"
    if len(every) == 1:
        return note + "."
    others = sorted({other.sheet.name for other in every} - {sheet.name})
    choice = f" (sheet= chooses {listing(others, 5)})" if others else ""
    return f"{note}, and left {plural(len(every) - 1, 'other table')} unread{choice}."
