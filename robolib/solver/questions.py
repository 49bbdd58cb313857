"""What can be asked of a policy, in two stages so that the first can be interpolated."""

from collections.abc import Callable, Sequence

import numpy as np

from robolib.model.checks import Array
from robolib.solver.one_period import Outlook
from robolib.solver.problem import Problem


class Question:
    """`fields` reduces an outlook to `size` arrays, and `answer` combines those with γ."""

    size = len(Outlook._fields)

    def __init__(self, rule: Callable[[int, Array, Outlook, Array], Sequence[Array]]) -> None:
        self.rule = rule

    def fields(self, regime: Array, outlook: Outlook) -> Sequence[Array]:
        return outlook

    def answer(self, step: int, regime: Array, fields: Array, gamma: Array) -> Sequence[Array]:
        return self.rule(step, regime, Outlook(*fields), gamma)


class _OneAllocation(Question):
    """One asset's allocation needs only two fields: the two demands at γ = 1."""

    size = 2

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def fields(self, regime: Array, outlook: Outlook) -> Sequence[Array]:
        return self.problem.demands(regime, outlook, np.ones(1))

    def answer(self, step: int, regime: Array, fields: Array, gamma: Array) -> Sequence[Array]:
        low, high = self.problem.low[step][regime], self.problem.high[step][regime]
        return [np.minimum(np.maximum(fields[0] / gamma + fields[1], low), high)]


def allocation_question(problem: Problem) -> Question:
    """The question whose one answer is the allocation."""
    if problem.allocation_shape:
        return Question(lambda *state: problem.respond(*state)[:1])
    return _OneAllocation(problem)
