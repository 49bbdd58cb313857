"""The choice between solving a window for each state and interpolating a sheet."""

from functools import cache

import numpy as np

from robolib.model.checks import Array
from robolib.solver.axes import POINT, Axis
from robolib.solver.backward import Solution
from robolib.solver.lookup import MOST_VALUES, Columns, Window
from robolib.solver.questions import Question
from robolib.solver.sheet import Mesh, Sheet

FEW = 300
_MOST_ATTEMPTS = 8


class Opener:
    """Opens windows in the cheapest way that answers a question to `accuracy`.

    `width` is 2 for linear and 4 for cubic interpolation. The spacing that one window needed is
    the first guess for the next.
    """

    def __init__(self, solution: Solution, question: Question, accuracy: float, width: int) -> None:
        self.solution, self.question = solution, question
        self.accuracy, self.width = accuracy, width
        grid = solution.grid
        self.lighter = 0
        if grid.kinks is None:
            # Halving the spacing divides a smooth error by about 2^width, and a kink's by less.
            self.gain, self.order = 2 ** (width - 0.3), float(width)
            spacing = 0.7 * accuracy ** (1 / width)
        else:
            self.gain, self.order = 4.5, 1.5
            spacing = 0.02 * (accuracy / 9e-4) ** 0.6
            self.lighter = 2 if accuracy >= 3 * grid.tolerance else 1
        across = grid.deviation * min(max(12 * spacing, 0.3), 0.7)
        self.spacing = np.array([across, 1.2 * spacing, spacing])
        self.loosest = 3 * self.spacing

    def _mesh(self, reach: dict[int, float]) -> Mesh:
        grid = self.solution.grid

        @cache
        def axis_at(elapsed: int) -> Axis:
            """Only the surprises that the wanted states can lead to are worth solving for."""
            spread = 3.5 * grid.volatility
            ends = [s + spread * (elapsed - k) ** 0.5 for k, s in reach.items() if k <= elapsed]
            return grid.surprise_within(max(ends), self.lighter) if elapsed else POINT

        return Mesh(self.spacing, self.width, axis_at)

    def open(
        self, start: int, u: Array, c: Array, reach: dict[int, float], regimes: range
    ) -> Window:
        """The window from `start`. `reach` gives the size of s at each wanted elapsed time."""
        solution, s_nodes = self.solution, self.solution.grid.surprise.size
        crowd = Window(solution, self.question, start, u, c)
        reach = reach if s_nodes > 1 else dict.fromkeys(reach, 0.0)
        for _ in range(_MOST_ATTEMPTS if len(u) > FEW else 0):
            sheet = Sheet(crowd, reach, regimes, self._mesh(reach))
            if not sheet.is_worthwhile():
                break
            sheet.fill()
            # The three axes share the allowance, and each aims a little below its part of it.
            shares = sheet.errors() / (self.gain * self.accuracy)
            aim = 0.85 / max(int(np.count_nonzero(shares)), 1)
            change = np.clip((aim / (shares + 1e-9)) ** (1 / self.order), 0.25, 1.1)
            self.spacing = np.minimum(self.spacing * np.where(shares, change, 1), self.loosest)
            if shares.sum() <= 1:
                return sheet
        kept = 5 * solution.problem.market.regimes * s_nodes * len(reach) * len(u)
        return Columns(crowd, reach) if kept <= MOST_VALUES else crowd
