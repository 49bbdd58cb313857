"""Backward induction. It keeps only the tables at talks, and any window is rebuilt from those."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from robolib.model.checks import Array
from robolib.solver.axes import Axis
from robolib.solver.expectation import Expectation
from robolib.solver.grid import Grid
from robolib.solver.one_period import Outlook

_LARGEST_MOMENT = 1e290


def factor(u: Array, c: Array) -> Array:
    """γ over its baseline. Past exp(±300) no allocation that a float can hold would change."""
    return np.exp(np.clip(u + c, -300, 300))


def at_centre(values: Array, origin: int) -> Array:
    """The entries of a (regime, s, c, u) array where s = c = 0, at the node `origin` of u."""
    _, s, c, u = values.shape[:4]
    return values[:, s // 2, c // 2, origin if u > 1 else 0].copy()


class Solution:
    """The equilibrium on one grid.

    `talks[n]` holds the moments just after a talk at step n, by (order, regime, report, u).
    Where u = c = s = 0, `central[n]` holds the allocation by regime, and `highest` the highest
    moment at step `first`.
    """

    def __init__(self, grid: Grid, first: int = 0) -> None:
        self.grid, self.problem = grid, grid.problem
        self.expectation = Expectation(grid)
        self.talks: dict[int, Array] = {}
        self.central: dict[int, Array] = {}
        self._reported: dict[tuple[int, int], Array] = {}
        # Freeing one large block teaches glibc to reuse memory, instead of asking the system for
        # every temporary array. That halves the time of a solve.
        np.empty(4_000_000)
        with np.errstate(all="ignore"):
            self._induct(first)

    def _induct(self, first: int) -> None:
        grid, problem = self.grid, self.problem
        c = -problem.client.bias * grid.report.nodes[:, None]
        factors = factor(grid.shocks.nodes, c)
        later: dict[int, Sequence[Array]] = {}
        for step in reversed(range(first, problem.steps)):
            now, usual = {}, step % problem.wait
            # The usual case goes first, so that a subclass may set this step's γ from it.
            for elapsed in [usual, *(k for k in problem.elapsed_values(step) if k != usual)]:
                reported = self.reported(step + 1, elapsed + 1)
                expected = self.expectation(
                    step, elapsed, grid.averaging, later.get(elapsed + 1), reported
                )
                results = problem.step_back(step, elapsed, expected, factors)
                now[elapsed] = results[1:]
                if elapsed == usual:
                    self.central[step] = at_centre(results[0], grid.shocks.origin)
            if 0 in now:
                self.talks[step] = self._checked(np.array(now[0])[:, :, 0], step)
            later = now
        self.highest = at_centre(later[first % problem.wait][-1], grid.shocks.origin)

    def _checked(self, table: Array, step: int) -> Array:
        largest = np.abs(table).max()
        if not largest < _LARGEST_MOMENT:
            raise ValueError(
                f"the moments of growth overflow a float {self.problem.steps - step} steps before "
                "the horizon: give bounds, or use a shorter horizon, a lower order, or a smaller "
                "shock_probability, shock_size or bias"
            )
        # Single precision halves the memory of the large grids that kinks and a bias call for.
        is_rough = self.grid.tolerance >= 1e-4 and largest < 1e30 and table.size > 20_000
        return table.astype(np.float32) if is_rough else table

    def reported(self, step: int, length: int) -> Array | None:
        """The table that a talk at `step` leads to, averaged over a window of unseen shocks."""
        problem = self.problem
        if step not in self.talks or (problem.is_periodic and length != problem.wait):
            return None
        if (step, length) not in self._reported:
            shorter = self._reported.get((step, length - 1))
            table, steps = (self.talks[step], length) if shorter is None else (shorter, 1)
            if len(self._reported) * table.size > (1e5 if problem.is_periodic else 4e6):
                self._reported.clear()
            self._reported[step, length] = self.grid.shocks.after_shocks(
                table.astype(float, copy=False), steps
            )
        return self._reported[step, length][:, :, :, None]

    def window(
        self,
        start: int,
        axis_at: Callable[[int], Axis],
        read: Callable[[Array], Array],
        factors: Array,
    ) -> Iterator[tuple[int, Outlook]]:
        """Solve the window that opens at `start` again, for states that need not be nodes.

        `axis_at` gives the axis for s by elapsed time. `read` is the lattice's `reader` for their
        u, and `factors` has axes (c, u). Yields each elapsed time, last first, with its outlook by
        (regime, s, c, u).
        """
        problem, silent = self.problem, None
        for elapsed in reversed(range(min(problem.wait, problem.steps - start))):
            step = start + elapsed
            reported = self.reported(step + 1, elapsed + 1)
            if reported is not None:
                reported = read(reported[:, :, :, 0])[:, :, :, None]
            outlook = Outlook(*self.expectation(step, elapsed, axis_at, silent, reported))
            yield elapsed, outlook
            if elapsed:
                silent = problem.step_back(step, elapsed, outlook, factors)[1:]
