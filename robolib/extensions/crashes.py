"""Returns that depend on the transition, so that a recession can begin with a fall."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from robolib.extensions.belief_grid import outlook_from
from robolib.model import checks
from robolib.model.bounds import Bounds, limits
from robolib.model.checks import Array
from robolib.model.client import Client
from robolib.model.market import Market
from robolib.model.records import Record
from robolib.solver.one_period import Outlook, growth_moments, respond
from robolib.solver.policy import Moments


@dataclass(frozen=True, repr=False, eq=False)
class CrashMarket(Record):
    """`market`, with `jumps[i, j]` added to the return of a step that goes from regime i to j.

    The regime is seen, but only once the jump has been suffered. Nothing offsets a jump, so it
    changes the premium of regime i: `independent()` shows by how much.

    >>> from robolib import CrashMarket, Market
    >>> market = Market(0, [0.01, 0.01], 0.05, [[0.95, 0.05], [0.1, 0.9]])
    >>> CrashMarket(market, jumps=[[0, -0.1], [0, 0]]).independent().mean
    array([0.005, 0.01 ])
    """

    market: Market
    jumps: Array

    def __init__(self, market: Market, jumps: ArrayLike) -> None:
        shape = checks.instance("market", market, Market).transition.shape
        sizes = checks.array("jumps", jumps, above=-1)
        if sizes.shape != shape:
            raise ValueError(
                f"jumps must have the transition's shape {shape}, but has shape {sizes.shape}"
            )
        checks.store(self, market=market, jumps=sizes)

    def independent(self) -> Market:
        """The `Market` with the same mean and variance in each regime, but no tie to the next."""
        market = self.market
        shift = (market.transition * self.jumps).sum(axis=1)
        spread = (market.transition * (self.jumps - shift[:, None]) ** 2).sum(axis=1)
        volatility = np.sqrt(market.volatility**2 + spread)
        return replace(market, mean=market.mean + shift, volatility=volatility)

    def moments(self, allocation: ArrayLike, horizon: int, *, regime: int = 0) -> Moments:
        """(a, b): the exact first two moments of growth from `regime` under a fixed plan.

        `allocation` is a number, or has shape (regimes,) or (horizon, regimes).
        """
        steps, regimes = checks.horizon(horizon), self.market.regimes
        regime = checks.regime(regime, regimes)
        plan = checks.by_step_and_regime("allocation", allocation, steps, regimes)
        _, a, b = self._backward(steps, lambda step, _: plan[step])
        return Moments(float(a[regime]), float(b[regime]))

    def equilibrium(self, client: Client, horizon: int, *, bounds: Bounds = None) -> Array:
        """The equilibrium allocation by step and regime, for a client with no shocks or bias."""
        steps, rate = checks.horizon(horizon), 1 + self.market.riskfree
        if checks.instance("client", client, Client).has_shocks or client.bias:
            raise ValueError(
                "client must have no shocks and no bias in a CrashMarket, but has "
                f"shock_probability={client.shock_probability:g} and bias={client.bias:g}"
            )
        gamma, (low, high) = client.baseline(steps, self.market.regimes), limits(bounds, steps)
        return self._backward(
            steps, lambda n, outlook: respond(outlook, rate, gamma[n], low[n], high[n]).allocation
        )[0]

    def _backward(
        self, steps: int, choose: Callable[[int, Outlook], Array]
    ) -> tuple[Array, Array, Array]:
        """The plan that `choose` makes, and the moments at step 0 by regime."""
        market = self.market
        mean = market.premium[:, None] + self.jumps
        square = mean**2 + market.volatility[:, None] ** 2
        weights = market.transition * np.array([np.ones_like(mean), mean, square])
        plan, (a, b) = np.empty((steps, market.regimes)), np.ones((2, market.regimes))
        with np.errstate(all="ignore"):
            for step in reversed(range(steps)):
                outlook = outlook_from(weights, a, b)
                plan[step] = choose(step, outlook)
                a, b = growth_moments(outlook, 1 + market.riskfree, plan[step])
        if not np.isfinite(b).all():
            raise ValueError(f"the moments of growth overflow a float within horizon {steps}")
        return plan, a, b
