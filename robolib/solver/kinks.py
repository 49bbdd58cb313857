"""Where bounds put kinks in the tables, from a quick solve that leaves out the bias."""

from copy import copy
from dataclasses import replace

import numpy as np

from robolib.solver.backward import Solution
from robolib.solver.grid import Grid, Kinks, Levels, Zone
from robolib.solver.problem import Problem


def find_kinks(problem: Problem, tolerance: float, zone: Zone) -> Kinks | None:
    """The kinks that matter at this tolerance, so that the lattice is fine only around them."""
    if not problem.has_bounds:
        return None
    pilot = copy(problem)
    pilot.has_bias, pilot.is_periodic, pilot.threshold = False, True, None
    pilot.schedule = replace(problem.schedule, threshold=None, on_regime_change=False)
    solution = Solution(Grid(pilot, 1e-4, zone, Levels(shocks=1), None))
    u = solution.grid.shocks.nodes
    tables = np.array([solution.talks[step][1, :, 0] for step in sorted(solution.talks)])
    # A sixth difference all but ignores a smooth curve, and is about 4 × jump × spacing at a kink.
    rough = np.abs(np.diff(np.log(tables), 6)).max(axis=1)
    u, jumps = u[3:-3], rough / (4 * np.gradient(u)[3:-3])
    # Outside the zone a kink is only averaged over, which forgives a coarser lattice.
    distance = np.maximum(np.maximum(zone.low - u, u - zone.high), 0)
    jumps = jumps * np.exp(-3 * distance)
    if not jumps.max() > tolerance / 10:
        return None
    # Over a long horizon many small kinks lie side by side, and the measure above adds them up.
    largest = min(jumps.max(), 15 * np.abs(problem.market.premium).max())
    return Kinks(u, jumps, max(largest, tolerance))
