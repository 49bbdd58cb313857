"""Which of a table's columns is the series."""

from itertools import pairwise

from robolib.practice.reading import stamps, words
from robolib.practice.reading.cells import listing, sample
from robolib.practice.reading.columns import PLAIN, PRICES, Column
from robolib.practice.reading.tables import Block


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
    return len(set(cells)) == len({row.cell(column.index) for row in sample(block.rows)}) == 1


def candidates(columns: list[Column], block: Block, kind: str | None) -> list[Column]:
    """The columns with the best claim to be the series. More than one is an ambiguity."""
    filled = [column for column in columns if column.cells]
    pool = [column for column in filled if column.numeric or kind == "label"] or filled
    pool = [column for column in pool if not _is_bookkeeping(column, block)] or pool
    pool = [column for column in pool if column.role not in ("aside", "cumulative")] or pool
    if kind == "label":
        return [column for column in pool if not column.role] or pool
    # A column that names the series but is empty or garbled must not hand over to its neighbour.
    if not any(column.role in (*PRICES, "return") for column in pool):
        pool = [c for c in columns if c.role in (*PRICES, "return") and c.plain] or pool

    def having(*roles: str) -> list[Column]:
        return [column for column in pool if column.role in roles]

    unnamed = having("", "level", "rate", "range")
    if kind == "rate":
        return having("rate", "riskfree", "") or pool
    if kind == "return" and (returns := having("return") or having("change")):
        returns = [
            c for c in returns if c.role == "return" or "%" in c.name + c.cells[0]
        ] or returns
        plain = all(column.plain or column.role == "change" for column in returns)
        return returns if plain else returns + having("")
    best = _best_prices(having("adjusted") or having("close") or having("price"))
    if not best:
        best = [c for c in having("level", "return") if c.plain and kind != "price"]
        best = best or unnamed or having("return") or having("change") or pool
    elif not all(column.plain for column in best):
        # "Gold price" does not outrank "Silver", nor "A close" the "B price" beside it.
        stems = {column.words - PLAIN for column in best}
        others = [c for c in having(*PRICES) if not c.plain] + ([] if having("range") else unnamed)
        best += [column for column in others if column.words - PLAIN not in stems]
    best += [column for column in having("level") if column.words & words.RETURN]
    best += having("return") if kind != "price" else []
    return sorted({column.index: column for column in best}.values(), key=lambda c: c.index)


def _best_prices(prices: list[Column]) -> list[Column]:
    """Of one asset's prices, the official close outranks the last trade."""

    if len({column.words - PLAIN for column in prices}) == 1:
        return [column for column in prices if not column.words & words.LAST] or prices
    return prices


def refuse_several(found: list[Column], columns: list[Column], block: Block) -> None:
    if len(found) > 1:
        names = [column.name for column in columns if column.numeric] or [c.name for c in found]
        raise ValueError(
            f"line {(block.header() or block.rows[:1])[-1].line}: several columns could be the "
            f"series; choose one of {listing(names)} with column="
        )


def refuse_mixed_assets(columns: list[Column], block: Block) -> None:
    for column in columns:
        if words.of(column.name) and words.of(column.name) <= words.ASSET:
            assets = list(
                dict.fromkeys(filter(None, (row.cell(column.index) for row in block.rows)))
            )
            if len(assets) > 1:
                raise ValueError(
                    f"line {block.rows[0].line} onwards holds several assets; choose one of "
                    f"{listing(assets)} with column=, or name the column if they are one asset"
                )
