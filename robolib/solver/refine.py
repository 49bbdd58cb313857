"""Keeping the tolerance: solve at two resolutions, compare, and refine until they agree."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from robolib.model.checks import Array
from robolib.solver.backward import Solution, factor
from robolib.solver.grid import RATIO, Grid, Levels, Zone
from robolib.solver.kinks import find_kinks
from robolib.solver.one_period import Outlook
from robolib.solver.problem import Problem

MAX_CELLS = 3_000_000_000
MAX_STEP = 25_000_000
MAX_STORED = 150_000_000
MAX_LATTICE = 5_000
MAX_AXIS = 700
_MOST_ROUNDS = 6
_STALLED = f"did not converge within the limit of {_MOST_ROUNDS} refinements"
_SURPRISES = np.array([-1, -0.71, -0.43, -0.19, 0, 0.11, 0.33, 0.57, 0.83, 1])


@np.errstate(all="ignore")
def difference(first: Array, second: Array) -> Array:
    """The error measure: absolute below 1, relative above, and infinite for a NaN."""
    gap = np.abs(first - second) / np.maximum(np.abs(first), 1)
    return np.where(np.isnan(gap), np.inf, gap)


@dataclass(frozen=True)
class Verified:
    """A solution, with its estimated error at each of some values of u."""

    solution: Solution
    probes: Array
    errors: Array

    @property
    def error(self) -> float:
        """The largest estimate within the zone."""
        return _worst(self.errors, self.probes, self.solution.grid.zone)

    def covers(self, low: float, high: float, tolerance: float) -> bool:
        """Whether every u from `low` to `high` is answered to `tolerance`."""
        grid = self.solution.grid
        if grid.zone.low <= low and high <= grid.zone.high:
            return True
        inside = (low >= self.probes[0] or grid.reaches_limit) and high <= self.probes[-1]
        return inside and _worst(self.errors, self.probes, Zone(low, high)) <= tolerance


def _worst(errors: Array, probes: Array, zone: Zone) -> float:
    first, last = np.searchsorted(probes, [zone.low, zone.high])
    return float(errors[max(first - 1, 0) : last + 1].max())


@np.errstate(all="ignore")
def _answers(solution: Solution, u: Array) -> Array:
    """Allocations and moments at states spread over the horizon: shape (answers, len(u))."""
    problem, grid = solution.problem, solution.grid
    starts = np.arange(0, problem.steps, problem.wait if problem.is_periodic else 1)
    # A smooth error grows steadily from the horizon back. A kink's error comes and goes.
    wanted = max(24 // problem.wait, 4) if problem.has_bounds else 3
    picks = np.linspace(0, max(len(starts) - 2, 0), wanted).round().astype(int)
    c = (grid.zone.deviations * grid.bias_deviation or 0.3) * (np.arange(len(u)) % 3 - 1)
    factors, read = factor(u, c)[None], grid.shocks.reader(u)
    s = _SURPRISES[:: 1 if problem.has_bounds or not problem.is_periodic else 3]
    s = s * min(grid.zone.deviations * grid.deviation, problem.threshold or np.inf)
    to_probes, answers = grid.surprise.matrix(s), []
    for start in starts[np.unique(picks)].tolist():
        last = min(problem.wait, problem.steps - start) - 1
        for elapsed, outlook in solution.window(start, grid.asking, read, factors):
            if elapsed in (0, 1, last // 2, last):
                if outlook.a.shape[1] > 1:
                    fields = to_probes @ np.array(outlook)[:, :, :, 0]
                    outlook = Outlook(*fields[:, :, :, None])
                for values in problem.step_back(start + elapsed, elapsed, outlook, factors):
                    answers.append(values.swapaxes(3, -1).reshape(-1, len(u)))
    return np.concatenate(answers)


def _refuse_size(grid: Grid, error: float) -> None:
    for size, limit, what in [
        (grid.shocks.size * grid.problem.has_shocks, MAX_LATTICE, "nodes for the shocks"),
        (grid.report.size, MAX_LATTICE, "nodes for the bias"),
        (grid.surprise.size * (grid.problem.wait > 1), MAX_AXIS, "nodes for the surprise"),
        (grid.widest_step(), MAX_STEP, "states at one step"),
        (grid.stored(), MAX_STORED, "states in memory"),
        (grid.cells(), MAX_CELLS, "states to visit"),
    ]:
        if size > limit:
            reason = f"needs {size:,} {what}, above the limit of {limit:,}"
            raise _refusal(grid.problem, grid.tolerance, error, reason)


def _probes(grid: Grid) -> Array:
    """Values of u between the nodes, several to a gap if a few kinks could hide among them."""
    lattice = grid.shocks
    inner = lattice.nodes[lattice.width // 2 - 1 : 1 - lattice.width // 2]
    per_gap = int(np.clip(600 // len(inner), 1, 5)) if grid.problem.has_bounds else 1
    places = (np.arange(per_gap) + 0.44) / per_gap
    probes = (inner[:-1, None] + places * np.diff(inner)[:, None]).ravel()
    return probes[:: len(probes) // 8000 + 1]


def verified(problem: Problem, tolerance: float, zone: Zone) -> Verified:
    """A solution whose estimated error is within the tolerance throughout the zone."""
    solutions: dict[Levels, Solution] = {}
    levels, error, kinks = Levels(), np.inf, find_kinks(problem, tolerance, zone)

    def solved(levels: Levels) -> Solution:
        if levels not in solutions:
            grid = Grid(problem, tolerance, zone, levels, kinks)
            _refuse_size(grid, error)
            solutions[levels] = Solution(grid)
        return solutions[levels]

    for _ in range(_MOST_ROUNDS):
        fine, lower = solved(levels), Levels(*(level - 1 for level in levels))
        probes = _probes(fine.grid)
        answers = [_answers(fine, probes), _answers(solved(lower), probes)]
        result = Verified(fine, probes, difference(*answers).max(axis=0))
        error = result.error
        if error <= tolerance:
            return result
        solutions.clear()
        if fine.grid.surprise.size == 1:
            boosts = [_boost(error, error, fine.grid), 0, 0]
        elif error < 2 * tolerance:
            boosts = [1, 1, 1]
        else:
            # Going from fine to coarse one coordinate at a time shows which of them is to blame.
            between = [Levels(*lower[:count], *levels[count:]) for count in (1, 2)]
            answers[1:1] = [_answers(solved(step), probes) for step in between]
            gaps = [
                _worst(difference(*pair).max(axis=0), probes, zone) for pair in pairwise(answers)
            ]
            boosts = [_boost(gap, max(gaps), fine.grid) for gap in gaps]
        solutions = {levels: fine}
        levels = Levels(*(level + boost for level, boost in zip(levels, boosts, strict=True)))
    raise _refusal(problem, tolerance, error, _STALLED)


def converged(
    problem: Problem,
    tolerance: float,
    result: Callable[[Solution], Array],
    *,
    first: int = 0,
    absolute: bool = False,
) -> Array:
    """A result at the central state, refined until two resolutions agree on it."""
    previous, error, zone = None, np.inf, Zone(-2, 2)
    kinks = find_kinks(problem, tolerance, zone)
    for level in range(-1, _MOST_ROUNDS):
        grid = Grid(problem, tolerance, zone, Levels(level, level, level + 1), kinks)
        _refuse_size(grid, error)
        current = result(Solution(grid, first))
        if previous is not None:
            error = np.max(
                np.abs(current - previous) if absolute else difference(current, previous)
            )
            if error <= tolerance:
                return current
        previous = current
    raise _refusal(problem, tolerance, error, _STALLED)


def _boost(share: float, largest: float, grid: Grid) -> int:
    """How many levels a coordinate should gain, given its share of the error."""
    if share < min(grid.tolerance / 2.5, largest):
        return 0
    order = 2 if grid.problem.has_bounds or not grid.problem.is_periodic else 8
    return int(np.clip(np.ceil(np.log(1.4 * share / grid.tolerance) / np.log(RATIO**order)), 1, 3))


def _refusal(problem: Problem, tolerance: float, error: float, reason: str) -> ValueError:
    best = f" The last estimate of the error was {error:.1g}." if np.isfinite(error) else ""
    return ValueError(
        f"tolerance {tolerance:g} cannot be met at horizon {problem.steps}: the solver {reason}."
        f"{best} Ask for a larger tolerance, a shorter horizon, or milder shocks or bias."
    )
