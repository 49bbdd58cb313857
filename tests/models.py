"""Markets and clients that several test files share."""

import numpy as np

from robolib import Client, Market

FLAT = Market.from_annual(0, 0.1, 0.2)
CYCLE = Market.from_annual([0.015, 0], [0.081, 0.137], [0.155, 0.173], [[0.95, 0.05], [0.1, 0.9]])
MOODY = Client(3.5, regime_factors=[1, 1.3], shock_probability=0.05, bias=2)


def random_model(seed):
    """A market, a client, a horizon and `solve`'s options, with every feature switched on."""
    rng = np.random.default_rng(seed)
    regimes, horizon = 1 + seed % 3, int(rng.integers(8, 20))
    market = Market.from_annual(
        rng.uniform(0, 0.04, regimes),
        rng.uniform(0.02, 0.14, regimes),
        rng.uniform(0.12, 0.25, regimes),
        0.3 * rng.dirichlet(np.ones(regimes), regimes) + 0.7 * np.eye(regimes),
    )
    client = Client(
        rng.uniform(2, 8),
        ageing=rng.uniform(-0.01, 0.02),
        regime_factors=rng.lognormal(0, 0.2, (horizon, regimes)),
        shock_probability=rng.uniform(0.02, 0.15),
        shock_size=rng.uniform(0.2, 0.5),
        bias=rng.uniform(0.5, 2.5),
    )
    bounds = (0.1, np.linspace(1, 0.6, horizon)) if seed % 2 else None
    return market, client, horizon, {"interaction": int(rng.integers(1, 6)), "bounds": bounds}
