"""Kenneth French's factor files, which split the market's return into Mkt-RF and RF."""

from dataclasses import replace

import numpy as np
import pandas as pd

from robolib.practice.reading import columns, series, units, words
from robolib.practice.reading.columns import Column
from robolib.practice.reading.months import Observed
from robolib.practice.reading.series import Options
from robolib.practice.reading.tables import Block


def read(
    block: Block, available: list[Column], wanted: list[Column], options: Options, notes: list[str]
) -> pd.Series | None:
    """The wanted factor, or else the market's total return. None if this is no factor file."""
    excess = columns.named(available, "Mkt-RF") or columns.named(available, "MktRF")
    if len(excess) != 1 or len(wanted) > 1 or options.kind not in (None, "return"):
        return None
    chosen, riskfree = (wanted or excess)[0], columns.named(available, "RF")
    if chosen is not excess[0] and words.fold(chosen.name) not in words.FACTORS:
        return None

    seen = series.observe(block, chosen, available, options, notes)
    market = (
        seen if chosen is excess[0] else series.observe(block, excess[0], available, options, [])
    )
    # Factors share one unit, and only the market moves enough to show which.
    unit = (options.unit, "as asked") if options.unit else units.return_unit(excess[0], "", market)
    if not wanted and len(riskfree) == 1:
        seen = _sum(seen, series.observe(block, riskfree[0], available, options, []))
        chosen = replace(chosen, name="Mkt-RF + RF")
        notes.append("The market's total return is the sum of 'Mkt-RF' and 'RF'.")
    elif chosen is excess[0]:
        notes.append("'Mkt-RF' is an excess return: it leaves out the risk-free rate.")
    kind = ("return", "as in any factor file")
    return series.monthly(block, chosen, seen, options, notes, kind=kind, unit=unit)


def _sum(excess: Observed, riskfree: Observed) -> Observed:
    _, here, there = np.intersect1d(excess.days, riskfree.days, return_indices=True)
    if not len(here):
        raise ValueError("'Mkt-RF' and 'RF' share no date; choose one with column=")
    both = Observed(*(part[here] for part in excess))
    return both._replace(values=both.values + riskfree.values[there])
