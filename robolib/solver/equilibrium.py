"""A solved problem that checks the states it is asked about, and widens its grid to reach them."""

import math
from copy import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from robolib.model import checks
from robolib.model.checks import Array
from robolib.solver.backward import Solution, factor
from robolib.solver.grid import Zone
from robolib.solver.lookup import Columns, Window, blocks
from robolib.solver.opener import FEW, Opener
from robolib.solver.problem import Problem
from robolib.solver.questions import Question
from robolib.solver.refine import verified

MAX_STATES = 50_000_000
_FARTHEST = Zone(-60, 60, 12)


class State(NamedTuple):
    """Checked states at one step and regime, flattened. `shape` is the shape that they came in."""

    step: int
    regime: int
    u: Array
    c: Array
    s: Array
    elapsed: Array
    shape: tuple[int, ...]


def default_tolerance(problem: Problem) -> float:
    """Triggers put jumps in the tables and bounds put kinks, and both slow convergence."""
    return 1e-3 if not problem.is_periodic else 2e-4 if problem.has_bounds else 1e-6


class Equilibrium:
    """The working part of a `Policy`."""

    def __init__(self, problem: Problem, tolerance: float | None) -> None:
        self.problem, self.tolerance = problem, tolerance or default_tolerance(problem)
        self.base = self.widest = verified(problem, self.tolerance, Zone())
        self.has_warned = False
        self._recent: tuple[tuple[object, ...], Window] | None = None

    def state(
        self,
        step: int,
        regime: int,
        risk_aversion: ArrayLike | None,
        bias_factor: ArrayLike,
        surprise: ArrayLike,
        elapsed: ArrayLike | None,
    ) -> State:
        """Check a policy method's arguments, and turn them into the solver's coordinates."""
        problem = self.problem
        step = checks.integer("step", step, 0, problem.steps - 1)
        regime = checks.regime(regime, problem.market.regimes)
        own = problem.baseline[step, regime]
        given = {
            "risk_aversion": checks.array(
                "risk_aversion", own if risk_aversion is None else risk_aversion, above=0
            ),
            "bias_factor": checks.array("bias_factor", bias_factor, above=1e-26, below=1e26),
            "surprise": checks.array("surprise", surprise),
            "elapsed": self._elapsed(step, elapsed),
        }
        try:
            shape = np.broadcast(*given.values()).shape
        except ValueError:
            shapes = ", ".join(f"{name} {values.shape}" for name, values in given.items())
            raise ValueError(
                f"the keywords must broadcast together, but have shapes {shapes}"
            ) from None
        limit = MAX_STATES // math.prod(problem.allocation_shape)
        if (size := math.prod(shape)) > limit:
            raise ValueError(
                f"the keywords broadcast to {size:,} states, above the limit of {limit:,}"
            )
        gamma, bias, s, waited = (values.ravel() for values in np.broadcast_arrays(*given.values()))
        state = State(step, regime, np.log(gamma) - np.log(own), np.log(bias), s, waited, shape)
        self._refuse_impossible(state)
        return state

    def _elapsed(self, step: int, elapsed: ArrayLike | None) -> Array:
        if elapsed is None:
            return np.array(step % self.problem.wait)
        values, possible = checks.array("elapsed", elapsed), self.problem.elapsed_values(step)
        for value in values[~np.isin(values, possible)][:1]:
            rule = f"a whole number from 0 to {possible[-1]}" if len(possible) > 1 else possible[0]
            raise ValueError(f"elapsed must be {rule} at step {step}, but is {value:g}")
        return values.astype(int)

    def _refuse_impossible(self, state: State) -> None:
        grid, threshold = self.base.solution.grid, self.problem.threshold
        for u in state.u[np.abs(state.u) > _FARTHEST.high][:1]:
            raise ValueError(
                f"risk_aversion must be within a factor of {np.exp(_FARTHEST.high):.0e} of the "
                f"client's, but is {np.exp(u + np.log(self.problem.baseline[state[:2]])):g}"
            )
        if grid.surprise.size == 1:
            return
        for s in state.s[(state.elapsed == 0) & (state.s != 0)][:1]:
            raise ValueError(
                f"surprise must be 0 at step {state.step}, where a talk has just reset it, but is "
                f"{s:g}. Past surprises act through bias_factor."
            )
        limit, why = _FARTHEST.deviations * grid.deviation, f"{_FARTHEST.deviations} deviations"
        if threshold is not None and threshold < limit:
            limit, why = threshold, "the threshold that triggers a talk"
        for s in state.s[np.abs(state.s) > limit][:1]:
            raise ValueError(f"surprise must be within ±{limit:.4g}, {why}, but is {s:g}")

    def reaching(self, low: float, high: float, surprise: float, tolerance: float) -> Solution:
        """A solution that is within `tolerance` for that range of u and that size of s."""
        grid, low = self.base.solution.grid, max(low, _FARTHEST.low)
        deviations = surprise / grid.deviation if grid.surprise.size > 1 else 0
        for candidate in (self.base, self.widest):
            zone = candidate.solution.grid.zone
            is_fine = candidate.solution.grid.tolerance <= tolerance
            if is_fine and deviations <= zone.deviations and candidate.covers(low, high, tolerance):
                return candidate.solution
        # Each solve is dear, so leave room for the next question. Below the farthest zone the
        # tables have long reached their limiting law.
        wider = Zone(
            min(zone.low, max(1.6 * low, _FARTHEST.low - 1)),
            max(zone.high, min(1.6 * high, high + 5)),
            max(zone.deviations, 1.2 * deviations),
        )
        try:
            self.widest = verified(self.problem, tolerance, wider)
        except ValueError as error:
            raise ValueError(
                f"risk_aversion from {np.exp(low):.3g} to {np.exp(high):.3g} times the client's, "
                f"with surprise up to {surprise:.3g}, is beyond this policy's reach: {error}"
            ) from None
        return self.widest.solution

    def read(self, state: State, question: Question) -> list[Array]:
        """The question's answers at each state, in the shape that the states came in."""
        step, regime, u, c, s, elapsed, shape = state
        if not len(u):
            own = self.state(step, regime, None, 1, 0, None)
            return [np.empty(shape + one.shape) for one in self.read(own, question)]
        solution = self.reaching(u.min(), u.max(), np.abs(s).max(), self.tolerance)
        results: list[Array] = []
        for waited in np.flatnonzero(np.bincount(elapsed)).tolist():
            members = np.flatnonzero(elapsed == waited)
            crowd = Window(solution, question, step - waited, u[members], c[members])
            with np.errstate(all="ignore"):
                window = self._open(crowd, regime, waited, float(np.abs(s[members]).max()))
                for part in blocks(len(members)):
                    rows = members[part]
                    regimes = np.full(len(rows), regime)
                    fields = window.fields(waited, part, regimes, s[rows])
                    gamma = self.problem.baseline[step, regime] * factor(u[rows], c[rows])
                    answers = question.answer(step, regimes, fields, gamma)
                    results = results or [np.empty((len(u), *new.shape[1:])) for new in answers]
                    for values, new in zip(results, answers, strict=True):
                        values[rows] = new
        if not all(np.isfinite(values).all() for values in results):
            raise ValueError(
                f"the moments of growth overflow a float at step {step} for this risk_aversion "
                "and bias_factor"
            )
        return [values.reshape(shape + values.shape[1:]) for values in results]

    def _open(self, crowd: Window, regime: int, elapsed: int, surprise: float) -> Window:
        solution, start, u, c = crowd.solution, crowd.start, crowd.u, crowd.c
        if len(u) > FEW or len(u) * self.problem.wait > 10_000:
            opener = Opener(solution, crowd.question, 0.7 * self.tolerance, width=4)
            return opener.open(start, u, c, {elapsed: surprise}, range(regime, regime + 1))
        # A loop over steps or regimes asks about the same few states many times over.
        key, recent = (solution, start, u.tobytes(), c.tobytes()), self._recent
        if recent is None or recent[0] != key:
            every = range(min(self.problem.wait, self.problem.steps - start))
            recent = self._recent = key, Columns(crowd, every)
        window = copy(recent[1])
        window.question = crowd.question
        return window

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_recent": None}
