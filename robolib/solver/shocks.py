"""The lattice for u, the log of the product of past shocks, and the mean over the next shock."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import special

from robolib.model.checks import Array
from robolib.model.client import Client
from robolib.solver.axes import Lattice, Uniform, dense, rows

# The trapezoid rule integrates a Gaussian to rounding error at this many deviations per node.
_RESOLVED = 0.8
_MOST_NODES = 1_000_000
_SPARSE_FROM = 20_000
SMALLEST_RESOLVED_SHOCK = 0.02

# Its two ends, the spacing inside, and the distance over which that fades.
Band: TypeAlias = tuple[float, float, float, float]


def travel(client: Client, steps: int, order: int) -> float:
    """How far shocks can move u in the futures that matter to a moment of the given order.

    That moment weighs a future by exp(−order · u), which makes shocks more frequent and pulls
    each of them down. Order 0 gives the reach of the shocks as they really fall.
    """
    size, chance = client.shock_size, client.shock_probability
    odds = special.logit(chance) + order * (order + 1) * size**2 / 2
    typical = steps * special.expit(odds)
    shocks = min(steps, typical + 5 * np.sqrt(typical) + 4)
    return float(shocks * (order + 0.5) * size**2 + 6 * size * np.sqrt(shocks) + 1)


class Position:
    """Counts nodes along u. They are `coarse` apart, and fade smoothly to each band's spacing."""

    def __init__(self, bands: Sequence[Band], coarse: float) -> None:
        low, high, spacing, fade = np.array(bands).T[:, :, None]
        self.base = 1 / coarse
        self.edges, self.fade = np.vstack([low, high]), np.vstack([fade, fade])
        extra = np.maximum(1 / spacing[:, 0] - self.base, 0)
        self.extra = np.concatenate([extra, -extra])
        self.origin = 0.0
        self.origin = float(self(np.zeros(1))[0])

    def __call__(self, u: Array) -> Array:
        ramps = self.fade * np.logaddexp(0, (u - self.edges) / self.fade)
        return self.base * u + self.extra @ ramps - self.origin

    def density(self, u: Array) -> Array:
        return self.base + self.extra @ special.expit((u - self.edges) / self.fade)

    def invert(self, places: Array, guide: Array) -> Array:
        u = np.interp(places, self(guide), guide)
        for _ in range(4):
            u -= (self(u) - places) / self.density(u)
        return u


class ShockLattice(Lattice):
    """Nodes over `span`, one of them at 0, `coarse` apart except within the `bands`.

    Tables have axes (order, regime, bias, u). As γ falls to 0, the moment of order k either
    settles (when bounds stop the allocation) or grows exactly like exp(−k·u). Below the last node
    each table is continued by that law, so no future is cut off however far the shocks go.
    """

    def __init__(
        self,
        client: Client | None,
        orders: Sequence[int],
        span: tuple[float, float],
        bands: Sequence[Band],
        coarse: float,
        width: int,
    ) -> None:
        self.client, self.orders = client, orders
        size = client.shock_size if client else 0.0
        self.resolves_shocks = size >= SMALLEST_RESOLVED_SHOCK
        if self.resolves_shocks:
            coarse = min(coarse, _RESOLVED * size)
        self.map = Position(bands, coarse)
        ends = self.map(np.array(span))
        # With shocks the span already lies far beyond any state that is asked about.
        spare = 1 + width // 2 * (client is None or span[1] - span[0] < 20)
        first, last = int(ends[0]) - spare, int(ends[1]) + spare
        if last - first > _MOST_NODES:
            raise ValueError(
                f"tolerance cannot be met: it needs {last - first:,} nodes for risk aversion, "
                f"above the limit of {_MOST_NODES:,}. Ask for a larger tolerance."
            )
        self.overhang = int(size * (11 + (max(orders) + 1) * size) / coarse) + 1
        places = np.arange(first - self.overhang, last + self.overhang + 1.0)
        margin = coarse * (width + self.overhang + 2)
        self.extended = self.map.invert(
            places, np.linspace(span[0] - margin, span[1] + margin, 400)
        )
        self.map.origin += first
        nodes = self.extended[self.overhang : -self.overhang]
        self.origin = -first
        nodes[self.origin] = 0
        super().__init__(nodes, self.map, width)
        self._gathers: dict[tuple[int, int], Array] = {}

    def _growth(self, table: Array) -> list[int]:
        """The power of 1/γ that each order and regime follows below the lattice, flattened."""
        ratio = math.exp(self.nodes[1] - self.nodes[0])
        lowest = table[1, :, table.shape[2] // 2, :2].tolist()
        return [k * (below > above * ratio) for k in self.orders for below, above in lowest]

    @cached_property
    def _one_shock(self) -> tuple[Array, Array, Array | None]:
        """The mean over one shock is `table @ gather @ lift`, plus an inflow from below.

        A mean is smooth, so on a long lattice it is taken at a few points only and lifted to the
        nodes by interpolation. The inflow has a row for each power of 1/γ.
        """
        assert self.client is not None
        size, below = self.client.shock_size, self.overhang
        powers = np.arange(max(self.orders) + 1)[:, None]
        if not self.resolves_shocks:
            draws, weights = special.roots_hermitenorm(15)
            shifts = size * (draws - size / 2)
            matrices = (self.matrix(self.nodes + shift).T for shift in shifts)
            gather = sum(w * m for w, m in zip(weights / weights.sum(), matrices, strict=True))
            return np.asarray(gather), np.zeros((len(powers), self.size)), None
        points, lift = self.nodes, None
        spacing = 0.55 / self.map.base
        if self.size > 1.5 * (count := int(np.ptp(self.nodes) / spacing) + 14):
            few = Uniform(self.nodes[0] - 6 * spacing, self.nodes[-1] + 6 * spacing, count, 12)
            points, lift = few.nodes, few.matrix(self.nodes).T.copy()
        distances = np.minimum(((self.extended[:, None] - points) / size + size / 2) ** 2, 400)
        kernel = np.exp(-distances / 2) / self.map.density(self.extended)[:, None]
        kernel /= kernel.sum(axis=0)
        inflow = np.exp(powers * (self.nodes[0] - self.extended[:below])) @ kernel[:below]
        kernel[-below - 1] += kernel[-below:].sum(axis=0)
        return kernel[below:-below], inflow, lift

    def _gather(self, power: int, steps: int) -> Array:
        """As `_one_shock`'s, for one shock or more in that many steps, times the chance of that."""
        assert self.client is not None
        if (power, steps) not in self._gathers:
            gather, inflow, lift = self._one_shock
            chance, half = self.client.shock_probability, steps // 2
            if steps == 1:
                result = chance * np.vstack([gather[0] + inflow[power], gather[1:]])
            else:
                early, late = self._gather(power, half), self._gather(power, steps - half)
                both = early @ (late if lift is None else lift @ late)
                result = (1 - chance) ** (steps - half) * early + (1 - chance) ** half * late + both
            self._gathers[power, steps] = result
        return self._gathers[power, steps]

    def after_shocks(self, table: Array, steps: int) -> Array:
        """The mean of a table over the shocks of that many steps."""
        if self.client is None:
            return table
        lift, powers = self._one_shock[2], self._growth(table)
        parts = table.reshape(len(powers), -1, self.size)
        shocked = np.concatenate([parts[i] @ self._gather(k, steps) for i, k in enumerate(powers)])
        shocked = (shocked if lift is None else shocked @ lift).reshape(table.shape)
        return shocked + (1 - self.client.shock_probability) ** steps * table

    def reader(self, u: Array) -> Callable[[Array], Array]:
        """A function that takes a table from the nodes to the given values of u."""
        depth = np.maximum(self.nodes[self.width // 2] - u, 0)
        stencil, is_deep = self.stencil(u + depth), depth.any()
        matrix = (dense if len(u) * self.size < _SPARSE_FROM else rows)(*stencil, self.size)

        def read(table: Array) -> Array:
            values = (matrix @ table.reshape(-1, self.size).T).T.reshape(*table.shape[:3], -1)
            if is_deep:
                values *= np.exp(np.reshape(self._growth(table), (len(table), -1, 1, 1)) * depth)
            return values

        return read
