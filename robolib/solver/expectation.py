"""The mean over one step: the next regime, the return, and whether a talk follows (Lemma A.2).

A table has axes (order, regime, s, c, u). An axis along which it is constant has length 1.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np

from robolib.model.checks import Array
from robolib.solver.axes import POINT, Axis, Hermite, Lattice, hermite
from robolib.solver.grid import Grid

_POINTS_AT_ONCE = 10_000

# One array, or a list by order: stacking a step's results would cost a tenth of the step.
Table: TypeAlias = Array | Sequence[Array]


class Expectation:
    """Turns the tables of step n + 1 into E[G′ᵏ Z̃ʲ] at step n."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.problem = grid, grid.problem
        self._matrices: dict[tuple[Axis, Axis, int, str], list[Array]] = {}

    def __call__(
        self,
        step: int,
        elapsed: int,
        axis_at: Callable[[int], Axis],
        silent: Table | None,
        reported: Array | None,
    ) -> list[Array]:
        """`silent` is the next table if no talk comes, `reported` the one after a talk and its
        shocks, whose s axis holds the report. At the last step both are None."""
        problem, here = self.problem, axis_at(elapsed)
        transition = problem.market.transition
        parts = []
        if reported is not None:
            talk = (self.grid.report, here, elapsed + 1)
        if silent is None:
            if reported is None:
                return self._of_cash(step)
            parts = [self._mean(transition, reported, *talk, "all")]
        else:
            keeps = (
                np.diag(np.diag(transition)) if problem.schedule.on_regime_change else transition
            )
            side = "all" if problem.threshold is None else "inside"
            parts = [self._mean(keeps, silent, axis_at(elapsed + 1), here, 1, side)]
            if reported is not None and problem.threshold is not None:
                parts.append(self._mean(keeps, reported, *talk, "outside"))
            if reported is not None and problem.schedule.on_regime_change:
                parts.append(self._mean(transition - keeps, reported, *talk, "all"))
        expected = parts[0]
        for part in parts[1:]:
            expected = [total + term for total, term in zip(expected, part, strict=True)]
        if self._may_stop[step]:
            stops = problem.stopping[step, problem.every_regime]
            pairs = zip(expected, self._of_cash(step), strict=True)
            expected = [invested + stops * (cash - invested) for invested, cash in pairs]
        return expected

    @cached_property
    def _may_stop(self) -> list[bool]:
        return [any(chances) for chances in self.problem.stopping.tolist()]

    def _of_cash(self, step: int) -> list[Array]:
        """The expectations if only cash is held after this step."""
        problem = self.problem
        table = self._cash[step + 1] if step + 1 < problem.steps else np.ones_like(self._rates)
        return self._mean(
            problem.market.transition, table[..., None, None, None], POINT, POINT, 1, "all"
        )

    @cached_property
    def _rates(self) -> Array:
        return self.problem.gross_rate ** np.array(self.problem.orders)[:, None]

    @cached_property
    def _cash(self) -> Array:
        """The moments of growth in cash, by step, order and regime."""
        moments = np.ones((self.problem.steps + 1, *self._rates.shape))
        for step in reversed(range(self.problem.steps)):
            moments[step] = self._rates * (moments[step + 1] @ self.problem.market.transition.T)
        return moments

    def _mean(
        self, transition: Array, table: Table, source: Axis, target: Axis, divisor: int, side: str
    ) -> list[Array]:
        regimes, nodes, *columns = table[0].shape
        if nodes == 1 and (source is POINT or source.size > 1):
            source, divisor, target = POINT, 1, POINT if side == "all" else target
        key = (source, target, divisor, side)
        if (matrices := self._matrices.get(key)) is None:
            matrix = self._matrix(*key)
            matrices = self._matrices[key] = [matrix[: k + 1] for k in self.problem.orders]
        shape, expected = (-1, regimes, target.size, *columns), []
        for which, weights in enumerate(matrices):
            moment = table[which]
            if regimes > 1 or transition.item() != 1:
                moment = transition @ moment.reshape(regimes, -1)
            moment = moment.reshape(regimes, nodes, -1)
            means = (weights * moment if nodes == 1 else weights @ moment).reshape(shape)
            # Indexing is quicker than iterating, which ends in an exception.
            expected += [means[power] for power in range(len(means))]
        return expected

    def _matrix(self, source: Axis, target: Axis, divisor: int, side: str) -> Array:
        """E[f((s + surprise) / divisor) Z̃ʲ] as weights on f's nodes: (j, regime, s, node).

        The mean runs over "all" returns, or over those that leave s + surprise "inside" or
        "outside" the threshold.
        """
        if isinstance(target, Hermite) and isinstance(source, Lattice) and self.grid.kinks:
            points, fit = target.fit()
            return fit @ self._matrix(source, points, divisor, side)
        market, threshold = self.problem.market, self.problem.threshold or 0.0
        powers = np.arange(max(self.problem.orders) + 1)[:, None]
        matrix = np.empty((len(powers), market.regimes, target.size, source.size))
        if side != "all":
            draws, chances, batch = np.zeros(0), np.zeros(0), 1
        else:
            is_polynomial = self.grid.is_gaussian and not isinstance(source, Lattice)
            exact = (source.size + len(powers)) // 2 + 1
            draws, chances = hermite(exact) if is_polynomial else market.law.quadrature()
            batch = max(_POINTS_AT_ONCE // len(draws), 1)
        for regime, volatility in enumerate(market.volatility):
            for first in range(0, target.size, batch):
                s = target.nodes[first : first + batch, None]
                if side != "all":
                    cuts = (np.array([-threshold, threshold]) - s[0]) / volatility
                    draws, chances = market.law.quadrature(list(cuts))
                    kept = (np.abs(s[0] + volatility * draws) < threshold) == (side == "inside")
                    draws, chances = draws[kept], chances[kept]
                weights = chances * (market.premium[regime] + volatility * draws) ** powers
                points = (s + volatility * draws) / divisor
                matrix[:, regime, first : first + batch] = source.means(points, weights)
        return matrix
