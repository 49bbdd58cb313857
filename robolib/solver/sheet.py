"""Answers for a crowd of states: one window solved on a box around them, and interpolated."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from robolib.model.checks import Array
from robolib.solver.axes import Axis, Uniform, rows
from robolib.solver.backward import factor
from robolib.solver.lookup import MOST_VALUES, Window, blocks
from robolib.solver.refine import difference
from robolib.solver.shocks import Position


@dataclass(frozen=True)
class Mesh:
    """How a box is cut: the `spacing` in s, c and u, and how many nodes are read along each.

    `axis_at` gives the axis that carries s while the window is solved, by elapsed time.
    """

    spacing: Array
    width: int
    axis_at: Callable[[int], Axis]

    def axis(self, low: float, high: float, spacing: float) -> Axis:
        if high - low < 1e-12:
            return Axis(np.array([low]))
        # An odd size, so that every other node makes a coarser axis with the same ends.
        half = max(int((high - low) / spacing / 2) + 1, self.width - 1)
        return Uniform(low, high, 2 * half + 1, self.width)


class Sheet(Window):
    """Tables of the question's fields by (regime, s, c, u, field), for the listed `regimes`.

    `reach` is the box's half-width in s at each wanted elapsed time. A state beyond it is solved
    on its own.
    """

    def __init__(self, crowd: Window, reach: dict[int, float], regimes: range, mesh: Mesh) -> None:
        super().__init__(crowd.solution, crowd.question, crowd.start, crowd.u, crowd.c)
        self.reach, self.regimes, self.mesh = reach, regimes, mesh
        ds, dc, du = mesh.spacing
        sparser = 3 * mesh.width - 1
        bands = [(*band, du, 0.1) for band in self.solution.grid.kink_bands(self.start, sparser)]
        self.position = Position(bands or [(0, 0, du, 1)], du * (sparser if bands else 1))
        ends = np.array([self.u.min(), self.u.max()])
        first, last = self.position(ends)
        c_axis = mesh.axis(self.c.min(), self.c.max(), dc)
        u_axis = mesh.axis(first, last, 1)
        self.axes = {k: (mesh.axis(-s, s, ds), c_axis, u_axis) for k, s in reach.items()}
        self.u_nodes = self.position.invert(u_axis.nodes, np.linspace(ends[0], ends[1], 2000))
        self.factors = factor(self.u_nodes, c_axis.nodes[:, None])

    def is_worthwhile(self) -> bool:
        """Whether it fits in memory and has fewer columns than the crowd has states."""
        s_nodes = sum(axes[0].size for axes in self.axes.values())
        size = self.question.size * len(self.regimes) * s_nodes * self.factors.size
        return size <= MOST_VALUES and self.factors.size <= len(self.u)

    def fill(self) -> None:
        """Solve the window on the box."""
        solution, axis_at, columns = self.solution, self.mesh.axis_at, len(self.u_nodes)
        self.place = self._places()
        self.tables: dict[int, Array] = {}
        to_box = {k: axis_at(k).matrix(axes[0].nodes) for k, axes in self.axes.items()}
        for part in blocks(columns, max(2000 // len(self.factors), 1)):
            read = solution.grid.shocks.reader(self.u_nodes[part])
            for k, outlook in solution.window(self.start, axis_at, read, self.factors[:, part]):
                if k not in self.axes:
                    continue
                fields = self.question.fields(solution.problem.every_regime, outlook)
                table = np.stack([f[self.regimes.start : self.regimes.stop] for f in fields], -1)
                regimes, nodes, c, u, size = table.shape
                if nodes > 1:
                    table = to_box[k] @ table.reshape(regimes, nodes, -1)
                table = table.reshape(regimes, -1, c, u, size)
                if k not in self.tables:
                    self.tables[k] = np.empty((*table.shape[:3], columns, size))
                self.tables[k][:, :, :, part] = table
                if k == min(self.axes):
                    break

    def _places(self) -> Array:
        """`position(u)`, read from a fine table because that is several times quicker."""
        low, high = self.u_nodes[0], self.u_nodes[-1] + 1e-9
        guide = Uniform(low, high, int((high - low) / 0.003) + 2, 2)
        places, found = self.position(guide.nodes), np.empty(len(self.u))
        for part in blocks(len(found)):
            node, shares = guide.locate(self.u[part])
            found[part] = shares[0] * places[node] + shares[1] * places[1:][node]
        return found

    def errors(self) -> Array:
        """By axis, how far the answers move if every other node is left out."""
        errors, kept = np.zeros(3), sorted(self.tables)
        for k in {kept[0], kept[len(kept) // 2], kept[-1]}:
            for which, axis in enumerate(self.axes[k]):
                if self.tables[k].shape[which + 1] == 1:
                    continue
                sizes = zip(self.tables[k].shape[1:], [2, 2, 60], strict=False)
                sample = [slice(None, None, max((size - 1) // most, 1)) for size, most in sizes]
                sample[which] = slice(None)
                table, factors = self.tables[k][:, *sample], self.factors[*sample[1:]]
                half = Uniform(axis.nodes[0], axis.nodes[-1], axis.size // 2 + 1, self.mesh.width)
                along = np.moveaxis(table, which + 1, 0)
                left_out = (slice(None),) * (which + 1) + (slice(1, None, 2),)
                guess = rows(*half.stencil(axis.nodes[1::2]), half.size) @ along[::2].reshape(
                    half.size, -1
                )
                guess = np.moveaxis(guess.reshape(along[1::2].shape), 0, which + 1)
                factors = factors[left_out[2:]]
                pairs = zip(
                    *(self._answers(k, t, factors) for t in (table[left_out], guess)), strict=True
                )
                errors[which] = max(errors[which], *(difference(*pair).max() for pair in pairs))
        return errors

    def _answers(self, elapsed: int, table: Array, factors: Array) -> Sequence[Array]:
        regime, step = np.reshape(self.regimes, (-1, 1, 1, 1)), self.start + elapsed
        risk_aversion = self.solution.problem.baseline[step, regime] * factors
        return self.question.answer(step, regime, np.moveaxis(table, -1, 0), risk_aversion)

    def fields(self, elapsed: int, members: Array | slice, regime: Array, s: Array) -> Array:
        table, first = self.tables[elapsed], regime - self.regimes.start
        offsets, weights = np.zeros(1, int), np.ones((1, len(s)))
        point = (s, self.c[members], self.place[members])
        for axis, x, size in zip(self.axes[elapsed], point, table.shape[1:], strict=False):
            if size > 1 and isinstance(axis, Uniform):
                node, shares = axis.locate(x)
                first = first * size + node
                offsets = (offsets[:, None] * size + np.arange(axis.width)).ravel()
                if len(weights) > 1:
                    shares = (weights[:, None] * shares).reshape(-1, len(s))
                weights = shares
        corners = table.reshape(-1, table.shape[-1]).take(first + offsets[:, None], axis=0)
        fields = np.empty((table.shape[-1], len(s)))
        for f, field in enumerate(fields):
            np.einsum("kn,kn->n", weights, corners[..., f], out=field)
        beyond = np.flatnonzero(np.abs(s) > self.reach[elapsed])
        if len(beyond) and table.shape[1] > 1:
            u, c = self.u[members], self.c[members]
            alone = Window(self.solution, self.question, self.start, u, c)
            fields[:, beyond] = alone.fields(elapsed, beyond, regime[beyond], s[beyond])
        return fields
