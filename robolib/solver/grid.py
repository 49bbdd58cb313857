"""Where the nodes go: the state's three coordinates at a given resolution.

u is the log of past shocks, c the log of the bias factor and s the surprise since the last talk.
The constants here only choose a first resolution. `refine` checks the result against another.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from robolib.model.checks import Array
from robolib.model.laws import Gaussian
from robolib.solver.axes import POINT, Axis, chebyshev, widening
from robolib.solver.problem import Problem
from robolib.solver.shocks import ShockLattice, travel

RATIO = 1.4
_MOST_CHEBYSHEV_NODES = 17
_MOST_HERMITE_NODES = 13


class Zone(NamedTuple):
    """The states at which the tolerance is demanded: a range of u, and of s in deviations."""

    low: float = -4.65
    high: float = 4.65
    deviations: float = 5.05


class Levels(NamedTuple):
    """How many times each coordinate has been refined."""

    shocks: int = 0
    bias: int = 0
    surprise: int = 0


@cache
def hermite(size: int) -> tuple[Array, Array]:
    """Gauss–Hermite nodes and probabilities for a standard Gaussian."""
    nodes, weights = special.roots_hermitenorm(size)
    return nodes, weights / weights.sum()


class Grid:
    """The axes for one problem.

    `report` holds a window's average surprise, which sets c = −β × that average. `surprise` holds
    s wherever a caller may ask. The backward pass only averages over s, which takes fewer nodes.
    """

    def __init__(self, problem: Problem, tolerance: float, zone: Zone, levels: Levels) -> None:
        self.problem, self.tolerance, self.zone, self.levels = problem, tolerance, zone, levels
        self.volatility = float(problem.market.volatility.max())
        self.deviation = self.volatility * np.sqrt(problem.wait)
        self.bias_deviation = problem.client.bias * self.deviation / problem.wait * problem.has_bias
        self.digits = max(-np.log10(tolerance), 2)
        self.is_gaussian = isinstance(problem.market.law, Gaussian)
        self.shocks = self._shock_lattice()
        self.report = self.surprise = POINT
        if problem.has_bias:
            widest = 1 if problem.is_periodic else np.sqrt(problem.wait)
            self.report = self._around_zero(self.deviation / problem.wait, widest)
            self.surprise = self._around_zero(self.deviation, 1)
        self.fenced = (
            problem.threshold is not None and problem.threshold < self._reach() * self.deviation
        )
        if problem.threshold is not None and self.fenced:
            steps_across = problem.threshold / problem.market.volatility.min()
            half = (1.5 + 1.1 * steps_across) * self.digits / 3 * RATIO**levels.surprise
            self.surprise = chebyshev(
                2 * max(int(half), 2 + levels.surprise) + 1, problem.threshold
            )
        elif problem.threshold is not None:
            self.surprise = self._around_zero(self.deviation, 1)
        self._averaging: dict[int, Axis] = {}

    def _shock_lattice(self) -> ShockLattice:
        problem, (low, high, _) = self.problem, self.zone
        finer, order = RATIO**self.levels.shocks, max(problem.orders)
        core, span = (low - 1.5, high + 1.5), (low, high)
        if problem.has_bounds:
            # A kink is as sharp in u as the bias leaves it.
            sharp = 0.009 * (self.tolerance / 2e-4) ** 0.75
            blurred = min(0.7 * self.bias_deviation, 0.05) * (self.tolerance / 2e-4) ** 0.3
            fine, width = max(sharp, blurred) / finer, 8
        else:
            fine, width = 1.1 / self.digits / finer, 20
        if not problem.has_shocks:
            return ShockLattice(None, problem.orders, span, core, fine, fine, width)
        # Where γ is this small, every table has reached its limiting law.
        compounding = problem.steps * np.abs(problem.market.mean).max() * problem.has_bounds
        limit = np.log(problem.baseline.max()) + compounding + 2.3 * self.digits + 7
        limit += 2 * self.levels.shocks
        down = travel(problem.client, problem.steps, order)
        # exp(u) is a martingale, so it climbs by a factor of k with a chance below 1/k.
        up = min(
            travel(problem.client, problem.steps, 0), 1.5 * self.digits + 4 + self.levels.shocks
        )
        self.reaches_limit = low - down < -limit
        span = (min(low - 1, -limit) if self.reaches_limit else low - down, high + up)
        coarse = min(max(2.7 / self.digits / finer**0.5, fine), 0.5, 10 * fine)
        return ShockLattice(problem.client, problem.orders, span, core, fine, coarse, width)

    reaches_limit = False

    def _reach(self) -> float:
        """How many deviations of a window's surprise the axes must span."""
        gaussian = self.zone.deviations + 0.4 * self.digits + 1.5
        if self.is_gaussian:
            return gaussian + 6 * self.bias_deviation * (not self.problem.is_boxed)
        draws, chances = self.problem.market.law.quadrature()
        beyond = np.argsort(-np.abs(draws))
        matters = np.cumsum((chances * np.abs(draws))[beyond]) > self.tolerance / 20
        farthest = np.abs(draws[beyond][matters][0] if self.problem.is_boxed else draws).max()
        return gaussian + min(farthest / np.sqrt(self.problem.wait), 300) * 1.2**self.levels.bias

    def _around_zero(self, deviation: float, widest: float) -> Axis:
        """An axis for a surprise whose deviation is from 1 to `widest` times `deviation`."""
        problem, level, spread = self.problem, self.levels.bias, self.bias_deviation * widest
        if self.is_gaussian and not problem.has_bounds and problem.threshold is None:
            half_width = self.zone.deviations + 0.45
            rate = np.arcsinh(2.5 / (half_width * spread))
            size = 2 * max(int(1.15 * self.digits / rate), 2) + 5 + 2 * level
            if size <= _MOST_CHEBYSHEV_NODES:
                return chebyshev(size, half_width * deviation * widest)
        if problem.has_bounds:
            spacing = min(
                0.3 * (self.tolerance / 2e-4 * 2 / max(problem.client.bias, 0.5)) ** 0.5, 1
            )
            width = 6
        else:
            spacing, width = min(0.7, 0.9 / self.digits / max(spread, 1e-9)), 12
        half_width = self._reach() * deviation * widest
        core = (8 if self.is_gaussian and widest == 1 else 5) * deviation
        return widening(spacing / RATIO**level * deviation, core, half_width, width)

    def averaging(self, elapsed: int) -> Axis:
        """The backward pass's axis for s, `elapsed` steps after a talk."""
        if elapsed == 0 or self.surprise is POINT:
            return POINT
        size = (7 if self.problem.has_bounds else 5) + 2 * self.levels.surprise
        if self.problem.threshold is not None or not self.is_gaussian or size > _MOST_HERMITE_NODES:
            return self.surprise
        # On these nodes a step's mean is a contraction, so errors cannot build up over a window.
        if elapsed not in self._averaging:
            nodes = hermite(max(size, 1))[0]
            self._averaging[elapsed] = Axis(nodes * self.volatility * np.sqrt(elapsed))
        return self._averaging[elapsed]

    def asking(self, elapsed: int) -> Axis:
        """The axis for s that a caller's question is answered on."""
        return self.surprise if elapsed else POINT

    def cells(self) -> int:
        """How many states the backward pass visits."""
        problem = self.problem
        per_window = sum(self.averaging(k).size for k in range(min(problem.wait, 2)))
        per_window += (problem.wait - 2) * self.averaging(1).size * (problem.wait > 2)
        return self.stored() * per_window

    def stored(self) -> int:
        """How many states the solution keeps."""
        problem = self.problem
        talks = -(-problem.steps // problem.wait) if problem.is_periodic else problem.steps
        return talks * problem.market.regimes * self.report.size * self.shocks.size
