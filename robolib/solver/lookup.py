"""Answers at given states, from their window solved again for each of them."""

from collections.abc import Collection, Iterator

import numpy as np

from robolib.model.checks import Array
from robolib.solver.backward import Solution, factor
from robolib.solver.one_period import Outlook
from robolib.solver.questions import Question

MOST_VALUES = 25_000_000


def blocks(size: int, length: int = 8192) -> Iterator[slice]:
    """Slices short enough that their temporaries stay in the processor's cache."""
    return (slice(first, first + length) for first in range(0, size, length))


class Window:
    """The steps from a talk at `start` to the next, for some pairs (u, c).

    This plain version keeps nothing and solves a few pairs at a time: slow, but it always fits.
    """

    def __init__(
        self, solution: Solution, question: Question, start: int, u: Array, c: Array
    ) -> None:
        self.solution, self.question, self.start, self.u, self.c = solution, question, start, u, c

    def fields(self, elapsed: int, members: Array | slice, regime: Array, s: Array) -> Array:
        """The question's fields for some of the pairs, each at its own regime and surprise."""
        u, c, fields = self.u[members], self.c[members], np.empty((self.question.size, len(s)))
        for part in blocks(len(s), 512):
            few = Window(self.solution, self.question, self.start, u[part], c[part])
            fields[:, part] = Columns(few, [elapsed]).fields(
                elapsed, slice(None), regime[part], s[part]
            )
        return fields


class Columns(Window):
    """Keeps the outlook of each distinct pair at the `wanted` elapsed times."""

    def __init__(self, crowd: Window, wanted: Collection[int]) -> None:
        super().__init__(crowd.solution, crowd.question, crowd.start, crowd.u, crowd.c)
        grid = self.solution.grid
        pairs, self.column = np.unique(self.u + 1j * self.c, return_inverse=True)
        read, factors = grid.shocks.reader(pairs.real), factor(pairs.real, pairs.imag)
        self.tables: dict[int, Array] = {}
        for elapsed, outlook in self.solution.window(self.start, grid.asking, read, factors[None]):
            if elapsed in wanted:
                self.tables[elapsed] = np.array(outlook)[:, :, :, 0]
            if len(self.tables) == len(wanted):
                break

    def fields(self, elapsed: int, members: Array | slice, regime: Array, s: Array) -> Array:
        table = self.tables[elapsed]
        column = self.column[members] * (table.shape[3] > 1)
        if table.shape[2] == 1:
            outlook = table[:, regime, 0, column]
        else:
            index, weights = self.solution.grid.surprise.stencil(s)
            outlook = (table[:, regime, index, column] * weights).sum(axis=1)
        return np.array(self.question.fields(regime, Outlook(*outlook)))
