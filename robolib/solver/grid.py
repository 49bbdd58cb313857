"""Where the nodes go: the state's three coordinates at a given resolution.

u is the log of past shocks, c the log of the bias factor and s the surprise since the last talk.
The constants here only choose a first resolution. `refine` checks the result against another.
"""

from typing import NamedTuple

import numpy as np

from robolib.model.checks import Array
from robolib.model.laws import Gaussian
from robolib.solver.axes import POINT, Axis, Hermite, Lattice, chebyshev, widening
from robolib.solver.problem import Problem
from robolib.solver.shocks import SMALLEST_RESOLVED_SHOCK, ShockLattice, travel

RATIO = 1.4
_MOST_HERMITE_NODES = 13


class Zone(NamedTuple):
    """The states at which the tolerance is demanded: a range of u, and of s in deviations."""

    low: float = -4.65
    high: float = 4.65
    deviations: float = 5.05


class Kinks(NamedTuple):
    """The jumps that bounds put in the slope of log b, by window and `u`, and the largest one."""

    u: Array
    jumps: Array
    largest: float


class Levels(NamedTuple):
    """How many times each coordinate has been refined."""

    shocks: int = 0
    bias: int = 0
    surprise: int = 0


class Grid:
    """The axes for one problem.

    `report` holds a window's average surprise, which sets c = −β × that average. `surprise` holds
    s wherever a caller may ask. The backward pass only averages over s, which takes fewer nodes.
    """

    def __init__(
        self,
        problem: Problem,
        tolerance: float,
        zone: Zone,
        levels: Levels,
        kinks: Kinks | None = None,
    ) -> None:
        self.problem, self.tolerance, self.zone = problem, tolerance, zone
        self.levels, self.kinks = levels, kinks
        self.digits = max(-np.log10(tolerance), 2)
        self.is_gaussian = isinstance(problem.market.law, Gaussian)
        self.volatility = float(problem.market.volatility.max())
        self.deviation = self.volatility * problem.wait**0.5
        self.bias_deviation = problem.client.bias * problem.has_bias * self.deviation / problem.wait
        self.reaches_limit = False
        self.shocks = self._shock_lattice()
        self.report = POINT
        if problem.has_bias:
            shortest_window = problem.wait if problem.is_periodic else 1
            widest = (problem.wait / shortest_window) ** 0.5
            self.report = self._around_zero(self.deviation / problem.wait, widest, levels.bias)
        self.surprise = self._surprise_axis(levels.bias)
        self._lighter = {0: self.surprise}
        self._averaging: dict[int, Axis] = {}

    def _span(self) -> tuple[float, float]:
        """The range of u that shocks make relevant to the zone."""
        problem, (low, high, _), level = self.problem, self.zone, self.levels.shocks
        # exp(u) is a martingale, so it climbs by a factor of k with a chance below 1/k.
        top = high + min(travel(problem.client, problem.steps, 0), self.digits + 4 + level)
        bottom = low - travel(problem.client, problem.steps, max(problem.orders))
        # Where γ is this small, every table has reached its limiting law.
        compounding = problem.steps * np.abs(problem.market.mean).max() * problem.has_bounds
        limit = -np.log(problem.baseline.max()) - compounding - 2.3 * self.digits - 5 - 2 * level
        self.reaches_limit = bottom < limit
        return (min(low - 1, limit) if self.reaches_limit else bottom), top

    def _shock_lattice(self) -> ShockLattice:
        problem, (low, high, _) = self.problem, self.zone
        finer = RATIO**self.levels.shocks
        smooth = min(1.1 / self.digits, 0.2) / finer
        tail = min(2.7 / self.digits, 0.45 if problem.is_periodic else 0.3) / finer**0.5
        bands = [(low - 1.5, high + 1.5, smooth, 1.0)]
        if self.kinks is not None:
            # A kink is as sharp in u as the bias of one step's return leaves it.
            ease = self.tolerance / self.kinks.largest
            blur = min(self.bias_deviation / problem.wait**0.5, 0.1)
            sharp = (6 if problem.has_shocks else 2.8) * ease
            spacing = max(sharp, 2.8 * blur * ease**0.27) / finer
            margin = 0.3 + 4 * self.bias_deviation
            sharpest = self.kinks.jumps.max(axis=0)
            u = self.kinks.u[sharpest > min(6 * self.tolerance, sharpest.max() / 3)]
            bands.append((u[0] - margin, u[-1] + margin, spacing, 0.25))
        width = 8 if problem.has_bounds else 20
        if not problem.has_shocks:
            return ShockLattice(None, problem.orders, (low, high), bands, smooth, width)
        # Small shocks set the spacing themselves, and it too must differ between resolutions.
        resolved = 0.71 * problem.client.shock_size / finer**0.35
        coarse = max(tail, smooth)
        if problem.client.shock_size >= SMALLEST_RESOLVED_SHOCK:
            coarse = min(coarse, resolved)
        return ShockLattice(problem.client, problem.orders, self._span(), bands, coarse, width)

    def _reach(self) -> float:
        """How many deviations of a window's surprise the axes must span."""
        problem = self.problem
        gaussian = self.zone.deviations + 0.4 * self.digits + 1.5 + 0.2 * self.levels.bias
        if self.is_gaussian:
            return gaussian + 3 * self.bias_deviation * (not problem.is_boxed)
        draws, chances = problem.market.law.quadrature()
        order = np.argsort(-np.abs(draws))
        sizes = np.abs(draws[order])
        if problem.is_boxed:
            sizes = sizes[np.cumsum(chances[order] * sizes) > self.tolerance / 20]
        return gaussian + min(sizes[0] / problem.wait**0.5, 300) * 1.2**self.levels.bias

    def _around_zero(self, deviation: float, widest: float, level: int) -> Axis:
        """An axis for a surprise whose deviation is from 1 to `widest` times `deviation`."""
        problem, spread = self.problem, self.bias_deviation * widest
        is_smooth = not problem.has_bounds and (problem.threshold is None or widest > 1)
        if self.is_gaussian and is_smooth:
            half_width = self.zone.deviations + 1.5 + 0.2 * level
            # A report may average a surprise at the threshold over as few as two steps.
            half_width += min(problem.threshold or 0, 5 * self.deviation) / self.volatility / 2
            needed = (5.7 + 25 * spread + 100 * spread**2) * (self.digits / 6) ** 0.8
            size = 2 * (int(np.ceil((needed - 1) / 2)) + 1 + level) + 1
            # Within a window the polynomial is read beyond its ends, which limits its degree.
            if size <= (21 if problem.wait == 1 else 15 if spread < 0.9 / self.digits else 0):
                return chebyshev(size, half_width * deviation * widest)
        spacing, width = min(0.7, 0.55 / self.digits / max(spread, 1e-9)), 12
        if self.kinks is not None and problem.has_bias:
            # What a kink does to the hedge, if it falls between two nodes.
            harm = self.kinks.largest * problem.client.bias / problem.wait**0.5
            harm *= 5 if np.isinf(problem.high).any() else 1
            spacing, width = min(spacing, 6.1 * (self.tolerance / harm) ** 0.5, 0.6), 6
        spacing /= RATIO**level
        half_width = self._reach() * widest * deviation
        core = (10 if self.is_gaussian and widest == 1 else 5) * deviation
        return widening(spacing * deviation, core, half_width, width, spare=width - 6)

    def _surprise_axis(self, bias_level: int) -> Axis:
        threshold, level = self.problem.threshold, self.levels.surprise
        if threshold is not None and threshold < self._reach() * self.deviation:
            steps_across = threshold / self.problem.market.volatility.min()
            half = (4 + 1.7 * steps_across) * self.digits / 3 * RATIO**level
            return chebyshev(2 * max(int(half), 3 + level) + 1, threshold)
        if threshold is not None or self.problem.has_bias:
            return self._around_zero(self.deviation, 1, bias_level)
        return POINT

    def averaging(self, elapsed: int) -> Axis:
        """The backward pass's axis for s, `elapsed` steps after a talk."""
        if elapsed == 0 or self.surprise is POINT:
            return POINT
        problem, spread = self.problem, self.bias_deviation
        one_sided = problem.has_bounds and not problem.is_boxed
        extra = (self.digits > 5) + (spread > 0.17) + 2 * one_sided
        size = max(5 + 2 * (self.levels.surprise + extra), 4)
        if problem.threshold is not None:
            return self.surprise
        if not self.is_gaussian or size > _MOST_HERMITE_NODES:
            lighter = self.levels.bias - self.levels.surprise + (3 if self.kinks else 1)
            return self.surprise_within(7 * self.volatility * elapsed**0.5 * (1 + spread), lighter)
        # On these nodes a step's mean is a contraction, so errors cannot build up over a window.
        if elapsed not in self._averaging:
            self._averaging[elapsed] = Hermite(size, self.volatility, elapsed)
        return self._averaging[elapsed]

    def asking(self, elapsed: int) -> Axis:
        """The axis for s that a caller's question is answered on."""
        return self.surprise if elapsed else POINT

    def surprise_within(self, half_width: float, lighter: int) -> Axis:
        """An axis for s that may stop at `half_width`, and is `lighter` by that many levels."""
        if lighter not in self._lighter:
            self._lighter[lighter] = self._surprise_axis(self.levels.bias - lighter)
        axis = self._lighter[lighter]
        return axis.within(half_width) if isinstance(axis, Lattice) and self.is_gaussian else axis

    def kink_bands(self, start: int, ratio: float) -> list[tuple[float, float]]:
        """Ranges of u that hold a window's kinks, down to 1/`ratio` of its sharpest."""
        if self.kinks is None:
            return []
        jumps = self.kinks.jumps[start // self.problem.wait]
        u = self.kinks.u[jumps > max(jumps.max() / ratio, self.tolerance)]
        margin = 0.1 + 3 * self.bias_deviation
        groups = np.split(u, np.flatnonzero(np.diff(u) > 2 * margin + 0.2) + 1) if len(u) else []
        return [(group[0] - margin, group[-1] + margin) for group in groups]

    def widest_step(self) -> int:
        """How many states the backward pass holds at once."""
        problem = self.problem
        s_nodes = self.averaging(problem.wait - 1).size * len(problem.elapsed_values(problem.steps))
        return problem.market.regimes * s_nodes * self.report.size * self.shocks.size

    def stored(self) -> int:
        """How many states the solution keeps."""
        problem = self.problem
        talks = -(-problem.steps // problem.wait) if problem.is_periodic else problem.steps
        return talks * problem.market.regimes * self.report.size * self.shocks.size

    def cells(self) -> int:
        """How many states the backward pass visits."""
        return self.stored() * (1 + (self.problem.wait - 1) * self.averaging(1).size)
