"""The outlook at given states: a window solved again for each of them, or a table for a crowd."""

from collections.abc import Collection, Iterator

import numpy as np

from robolib.model.checks import Array
from robolib.solver.axes import POINT, Axis, Uniform, rows
from robolib.solver.backward import Solution, factor
from robolib.solver.one_period import Outlook
from robolib.solver.refine import difference

FEW = 1024
_BLOCK = 8192
_LARGEST_SHEET = 30_000_000


def blocks(size: int, length: int = _BLOCK) -> Iterator[slice]:
    """Slices short enough that their temporaries stay in the processor's cache."""
    return (slice(first, first + length) for first in range(0, size, length))


class Exact:
    """One window, solved for each distinct pair (u, c). Only s is interpolated."""

    def __init__(
        self, solution: Solution, start: int, u: Array, c: Array, wanted: Collection[int]
    ) -> None:
        self.grid = solution.grid
        pairs, self.column = np.unique(u + 1j * c, return_inverse=True)
        read, factors = self.grid.shocks.reader(pairs.real), factor(pairs.real, pairs.imag)[None]
        self.tables: dict[int, Array] = {}
        for elapsed, outlook in solution.window(start, read, factors):
            if elapsed in wanted:
                self.tables[elapsed] = np.array(outlook)[:, :, :, 0]
            if len(self.tables) == len(wanted):
                break

    def outlook(self, elapsed: int, members: Array | slice, regime: Array, s: Array) -> Outlook:
        """The outlook of some of the pairs, each at its own regime and surprise."""
        table = self.tables[elapsed]
        column = self.column[members] * (table.shape[3] > 1)
        if table.shape[2] == 1:
            return Outlook(*table[:, regime, 0, column])
        index, weights = self.grid.surprise.stencil(s)
        return Outlook(*(table[:, regime, index, column] * weights).sum(axis=1))


class OnDemand:
    """`Exact`, a few states at a time and with nothing kept: slow, but it always fits."""

    def __init__(self, solution: Solution, start: int, u: Array, c: Array) -> None:
        self.solution, self.start, self.u, self.c = solution, start, u, c

    def outlook(self, elapsed: int, members: Array | slice, regime: Array, s: Array) -> Outlook:
        u, c, fields = self.u[members], self.c[members], np.empty((5, len(s)))
        for part in blocks(len(s), FEW):
            exact = Exact(self.solution, self.start, u[part], c[part], [elapsed])
            fields[:, part] = exact.outlook(elapsed, slice(None), regime[part], s[part])
        return Outlook(*fields)


class Sheet(OnDemand):
    """One window, solved on a box in (s, c, u) around a crowd of states and read by interpolation.

    `reach` gives the half-width in s by elapsed time. A state outside it is solved on its own.
    """

    def __init__(
        self,
        solution: Solution,
        start: int,
        u: Array,
        c: Array,
        reach: dict[int, float],
        spacing: Array,
        width: int,
    ) -> None:
        super().__init__(solution, start, u, c)
        self.reach, self.width = reach, width
        c_axis, u_axis = (
            self._axis(c.min(), c.max(), spacing[1]),
            self._axis(u.min(), u.max(), spacing[2]),
        )
        self.axes = {k: (self._axis(-s, s, spacing[0]), c_axis, u_axis) for k, s in reach.items()}
        self.factors = factor(u_axis.nodes, c_axis.nodes[:, None])
        self.tables: dict[int, Array] = {}

    def _axis(self, low: float, high: float, spacing: float) -> Axis:
        if high - low < 1e-12:
            return Axis(np.array([low]))
        return Uniform(
            low, high, 2 * max(int((high - low) / spacing / 2) + 1, self.width - 1) + 1, self.width
        )

    def is_worthwhile(self) -> bool:
        """Whether it fits in memory and has fewer columns than there are states."""
        s_nodes = sum(axes[0].size for axes in self.axes.values())
        size = 5 * self.solution.problem.market.regimes * s_nodes * self.factors.size
        return size <= _LARGEST_SHEET and self.factors.size <= len(self.u)

    def fill(self) -> None:
        """Solve the window on the box. Tables have axes (regime, s, c, u, field)."""
        grid, (_, _, u_axis) = self.solution.grid, next(iter(self.axes.values()))
        pieces: dict[int, list[Array]] = {elapsed: [] for elapsed in self.axes}
        to_box = {k: grid.surprise.matrix(axes[0].nodes) for k, axes in self.axes.items()}
        for part in blocks(u_axis.size, max(4 * FEW // len(self.factors), 1)):
            read = grid.shocks.reader(u_axis.nodes[part])
            for elapsed, outlook in self.solution.window(self.start, read, self.factors[:, part]):
                if elapsed in pieces:
                    regimes, nodes, c, u = outlook.a.shape
                    fields = [f.reshape(regimes, nodes, -1) for f in outlook]
                    fields = [to_box[elapsed] @ f if nodes > 1 else f for f in fields]
                    table = np.stack(fields, axis=-1).reshape(regimes, -1, c, u, 5)
                    columns = len(u_axis.nodes[part])
                    pieces[elapsed].append(np.broadcast_to(table, (*table.shape[:3], columns, 5)))
                if elapsed == min(pieces):
                    break
        self.tables = {k: np.concatenate(pieces.pop(k), axis=3) for k in self.axes}

    def errors(self, answers: int) -> Array:
        """By axis, the error in the first few of (allocation, a, b) from reading every other node."""
        problem, errors, kept = self.solution.problem, np.zeros(3), sorted(self.tables)
        for elapsed in {kept[0], kept[len(kept) // 2], kept[-1]}:
            for which, axis in enumerate(self.axes[elapsed]):
                table = self.tables[elapsed]
                if table.shape[which + 1] == 1:
                    continue
                sample = [
                    slice(None, None, max(axis.size // most, 1))
                    for axis, most in zip(self.axes[elapsed], [3, 3, 120], strict=True)
                ]
                sample[which] = slice(None)
                table, factors = table[:, *sample], self.factors[None, None, *sample[1:]]
                half = Uniform(axis.nodes[0], axis.nodes[-1], axis.size // 2 + 1, self.width)
                along = np.moveaxis(table, which + 1, 0)
                guess = rows(*half.stencil(axis.nodes), half.size) @ along[::2].reshape(
                    half.size, -1
                )
                true, read = (
                    problem.step_back(
                        self.start + elapsed, elapsed, list(np.moveaxis(t, -1, 0)), factors[0, 0]
                    )
                    for t in (table, np.moveaxis(guess.reshape(along.shape), 0, which + 1))
                )
                gaps = [difference(true[i], read[i]).max() for i in range(answers)]
                errors[which] = max(errors[which], *gaps)
        return errors

    def outlook(self, elapsed: int, members: Array | slice, regime: Array, s: Array) -> Outlook:
        table = self.tables[elapsed]
        first, offsets, weights = (
            regime.astype(np.int32),
            np.zeros(1, np.int32),
            np.ones((1, len(s))),
        )
        coordinates = (s, self.c[members], self.u[members])
        for axis, x, size in zip(self.axes[elapsed], coordinates, table.shape[1:], strict=False):
            if size > 1 and isinstance(axis, Uniform):
                node, shares = axis.locate(x)
                first = first * size + node
                offsets = np.add.outer(
                    offsets * size, np.arange(axis.width, dtype=np.int32)
                ).ravel()
                weights = (weights[:, None] * shares).reshape(-1, len(s))
        flat = table.reshape(-1, 5)
        fields = (rows(first + offsets[:, None], weights, len(flat)) @ flat).T.copy()
        beyond = np.flatnonzero(np.abs(s) > self.reach[elapsed]) if table.shape[1] > 1 else []
        if len(beyond):
            alone = OnDemand(self.solution, self.start, *(x[beyond] for x in coordinates[:0:-1]))
            fields[:, beyond] = alone.outlook(elapsed, slice(None), regime[beyond], s[beyond])
        return Outlook(*fields)


class Lookup:
    """Opens windows for given states, refining a sheet until it is within `accuracy`.

    `width` is 2 for linear and 4 for cubic interpolation. `answers` is 1 if only the allocation
    will be read, and 3 if the moments will too.
    """

    def __init__(self, solution: Solution, accuracy: float, width: int, answers: int) -> None:
        self.solution, self.accuracy, self.width, self.answers = solution, accuracy, width, answers
        # Halving the spacing divides a smooth error by 2^width, but a kink's only by about 2.
        self.order = 1.3 if solution.problem.has_bounds else width - 0.7
        scale = (accuracy / (4e-4 if width == 2 else 1e-5)) ** (1 / width)
        scale = min(scale, 0.6 if width == 4 and solution.problem.has_bounds else 2)
        self.spacing = scale * np.array([0.5 * solution.grid.deviation, 0.06, 0.06])

    def open(self, start: int, u: Array, c: Array, reach: dict[int, float]) -> Exact | OnDemand:
        """The window from `start`, ready at each elapsed time that `reach` lists."""
        grid = self.solution.grid
        if grid.surprise is POINT:
            reach = dict.fromkeys(reach, 0.0)
        kept = 5 * grid.problem.market.regimes * grid.surprise.size * len(reach) * len(u)
        if len(u) <= FEW and kept <= _LARGEST_SHEET:
            return Exact(self.solution, start, u, c, reach)
        for _ in range(8):
            sheet = Sheet(self.solution, start, u, c, reach, self.spacing, self.width)
            if not sheet.is_worthwhile():
                break
            sheet.fill()
            excess = sheet.errors(self.answers) / 2**self.order / self.accuracy
            if excess.max() <= 1:
                return sheet
            for which in np.flatnonzero(excess > 1):
                used = max(np.ptp(axes[which].nodes[:2]) for axes in sheet.axes.values())
                self.spacing[which] = used * max((1.3 * excess[which]) ** (-1 / self.width), 0.25)
        return OnDemand(self.solution, start, u, c)
