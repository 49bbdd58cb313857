"""`solve`, and the policy that it returns."""

import warnings
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from robolib.model import checks
from robolib.model.bounds import Bounds
from robolib.model.checks import Array
from robolib.model.client import Client
from robolib.model.horizon import RandomHorizon
from robolib.model.market import Market
from robolib.model.records import Record, Table
from robolib.model.schedule import Triggered
from robolib.solver.equilibrium import Equilibrium
from robolib.solver.one_period import Outlook, criterion
from robolib.solver.problem import pose
from robolib.solver.questions import Question, allocation_question


class ShortPositionWarning(UserWarning):
    """A policy with no lower bound shorts a market whose premium is positive."""


class Moments(NamedTuple):
    """The mean `a` and the mean square `b` of what one unit of wealth grows to by the horizon."""

    a: Any
    b: Any

    def _repr_html_(self) -> str:
        return Table({"Moments": self._fields, "": self})._repr_html_()


@dataclass(frozen=True, repr=False, eq=False)
class Decomposition(Record):
    """The two terms of Proposition 4.1. Their sum is the allocation wherever no bound binds."""

    myopic: Any
    hedging: Any


@dataclass(frozen=True, repr=False, eq=False)
class Policy(Record):
    """The equilibrium strategy, as `solve` returns it.

    `error` estimates the largest error in an allocation or a moment, relative above 1, and is at
    most `tolerance`. Every method takes the same state:

    - `step` and `regime`, counted from 0.
    - `risk_aversion`: the advisor's unbiased estimate of γ^C there. By default it is the client's
      own with no shocks.
    - `bias_factor`: γ^Z. The advisor acts on `risk_aversion` × `bias_factor` until the next talk.
    - `surprise`: the sum of (return − mean) since the last talk.
    - `elapsed`: under a `Triggered` schedule, the steps since the last talk. By default no
      trigger has fired, so it is `step` modulo `longest_wait`.

    The keywords broadcast as NumPy arrays. A state far from the client's own is answered to
    the tolerance, by solving again if need be, or refused.

    >>> from robolib import Client, Market, solve
    >>> policy = solve(Market.from_annual(0, 0.1, 0.2), Client(3), horizon=36)
    >>> policy.allocation(step=12, risk_aversion=[2, 4]).round(4)
    array([0.7788, 0.4905])
    """

    market: Any
    client: Client
    horizon: int
    schedule: Triggered
    tolerance: float
    error: float
    _equilibrium: Equilibrium = field(repr=False)

    def allocation(
        self,
        step: int = 0,
        regime: int = 0,
        *,
        risk_aversion: ArrayLike | None = None,
        bias_factor: ArrayLike = 1,
        surprise: ArrayLike = 0,
        elapsed: ArrayLike | None = None,
    ) -> Any:
        """The fraction of wealth in the risky asset, π."""
        state = (step, regime, risk_aversion, bias_factor, surprise, elapsed)
        (allocation,) = self._read(state, allocation_question(self._equilibrium.problem))
        _warn_if_short(self._equilibrium, int(step), int(regime), allocation)
        return allocation

    def moments(
        self,
        step: int = 0,
        regime: int = 0,
        *,
        risk_aversion: ArrayLike | None = None,
        bias_factor: ArrayLike = 1,
        surprise: ArrayLike = 0,
        elapsed: ArrayLike | None = None,
    ) -> Moments:
        """(a, b): the first two moments of growth from this step to the horizon."""
        state = (step, regime, risk_aversion, bias_factor, surprise, elapsed)
        respond = self._equilibrium.problem.respond
        return Moments(*self._read(state, Question(lambda *at: respond(*at)[1:])))

    def value(
        self,
        step: int = 0,
        regime: int = 0,
        *,
        risk_aversion: ArrayLike | None = None,
        bias_factor: ArrayLike = 1,
        surprise: ArrayLike = 0,
        elapsed: ArrayLike | None = None,
    ) -> Any:
        """The criterion at equilibrium, a − 1 − γ(b − a²)/2, for the γ that the advisor acts on."""

        def value(step: int, regime: Array, outlook: Outlook, gamma: Array) -> list[Any]:
            _, a, b = self._equilibrium.problem.respond(step, regime, outlook, gamma)
            return [criterion(a, b, gamma)]

        state = (step, regime, risk_aversion, bias_factor, surprise, elapsed)
        return self._read(state, Question(value))[0]

    def decomposition(
        self,
        step: int = 0,
        regime: int = 0,
        *,
        risk_aversion: ArrayLike | None = None,
        bias_factor: ArrayLike = 1,
        surprise: ArrayLike = 0,
        elapsed: ArrayLike | None = None,
    ) -> Decomposition:
        """The myopic and the hedging term of Proposition 4.1, before this step's bounds."""
        state = (step, regime, risk_aversion, bias_factor, surprise, elapsed)
        demands = self._equilibrium.problem.demands
        return Decomposition(*self._read(state, Question(lambda _, *at: demands(*at))))

    def _read(self, state: tuple[Any, ...], question: Question) -> list[Any]:
        results = self._equilibrium.read(self._equilibrium.state(*state), question)
        return [values if values.ndim else float(values) for values in results]


def _warn_if_short(equilibrium: Equilibrium, step: int, regime: int, allocation: Any) -> None:
    problem = equilibrium.problem
    may_short = problem.low[step, regime] == -np.inf and problem.market.premium[regime] > 0
    if equilibrium.has_warned or not may_short or not np.size(allocation):
        return
    lowest = problem.exposure(regime, allocation).min()
    if lowest < -equilibrium.tolerance:
        equilibrium.has_warned = True
        warnings.warn(
            f"this policy shorts a market with a positive premium: its allocation is {lowest:.2f} "
            f"at step {step} in regime {regime}. Risk aversion prices the variance of the whole "
            "remaining return, so over a long horizon, or when shocks make a very bold future "
            "self possible, hedging that variance outweighs the premium. Pass bounds=(0, 1), use "
            "milder shocks or a shorter horizon, or let match_target set the risk aversion.",
            ShortPositionWarning,
            stacklevel=3,
        )


def solve(
    market: Market | Any,
    client: Client,
    horizon: int | RandomHorizon,
    *,
    interaction: int | Triggered = 1,
    bounds: Bounds = None,
    tolerance: float | None = None,
) -> Policy:
    """The equilibrium policy of Proposition 4.1 for the model of §5.1.

    `horizon` is T, or a `RandomHorizon`. `interaction` is φ, the steps between talks, or a
    `Triggered` schedule. `bounds` is (low, high), each None, a number or one per step; every
    step knows that the later ones are bounded too.

    `tolerance` bounds the error in allocations and moments, relative where they exceed 1. By
    default it is 1e-6, or 2e-4 with bounds, or 1e-3 with triggers. If it cannot be met, that is
    an error. An unbounded policy that shorts a positive premium gives one `ShortPositionWarning`.

    >>> from robolib import Client, Market, solve
    >>> market = Market.from_annual(riskfree=0, mean=0.1, volatility=0.2)
    >>> policy = solve(market, Client(3, shock_probability=0.05), 36, interaction=3)
    >>> round(policy.allocation(step=12), 4)
    0.3998
    """
    problem = pose(market, client, horizon, interaction, bounds)
    if tolerance is not None:
        tolerance = checks.number("tolerance", tolerance, at_least=1e-11, below=1)
    equilibrium = Equilibrium(problem, tolerance)
    central = equilibrium.base.solution.central
    allocations = np.array([central[step] for step in range(problem.steps)])
    exposure = np.stack(
        [problem.exposure(y, allocations[:, y]) for y in range(len(problem.halted))], 1
    )
    for step, regime in np.argwhere(exposure < 0):
        _warn_if_short(equilibrium, step, regime, allocations[step, regime])
    error = max(equilibrium.base.error, float(np.finfo(float).eps))
    return Policy(
        market, client, problem.steps, problem.schedule, equilibrium.tolerance, error, equilibrium
    )
