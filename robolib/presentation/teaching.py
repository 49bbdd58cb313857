"""What a chapter says to its reader: whether an answer is right, and what a warning means."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from robolib.model import checks

RIGHT = "Right."
WRONG = "Not right yet."
BLANK = "Not attempted yet: replace each ... above, then run both cells."


def check(answer: Any, expected: Any, *, within: float | None = None, hint: str = "") -> None:
    """Say whether an exercise's `answer` is right, wrong, or still the `...` of its starter.

    A number or an array is right when each entry is `within` that distance of `expected`: by
    default 0.5% of it, or no distance at all for whole numbers. Text must match, case aside.
    A wrong answer prints the `hint` and never raises, so the rest of the chapter still runs.

    >>> from robolib import check
    >>> check(0.1 / (5 * 0.2**2), 0.5)
    Right.
    >>> check(0.1 / (5 * 0.2), 0.5, hint="Divide by the variance.")
    Not right yet. Divide by the variance.
    """
    if within is not None:
        checks.number("within", within, at_least=0)
    if _blank(answer):
        print(BLANK)
    elif _agrees(answer, expected, within):
        print(RIGHT)
    else:
        print(f"{WRONG} {hint}".strip())


def _blank(answer: Any) -> bool:
    if isinstance(answer, list | tuple):
        return any(map(_blank, answer))
    if isinstance(answer, np.ndarray) and answer.dtype == object:
        return any(map(_blank, answer.flat))
    return answer is ...


def _agrees(answer: Any, expected: Any, within: float | None) -> bool:
    if isinstance(expected, str):
        return isinstance(answer, str) and answer.strip().casefold() == expected.casefold()
    if isinstance(expected, list | tuple) or np.ndim(expected):
        try:
            pairs = list(zip(answer, expected, strict=True))
        except (TypeError, ValueError):
            return False
        return all(_agrees(given, wanted, within) for given, wanted in pairs)
    if not isinstance(answer, int | float | np.generic | np.ndarray):
        return False
    if np.ndim(answer) or np.asarray(answer).dtype.kind not in "biuf":
        return False
    if within is None:
        within = 0.005 * abs(expected) if np.asarray(expected).dtype.kind == "f" else 0
    return bool(np.isclose(float(answer), float(expected), rtol=0, atol=within + 1e-12))


@contextmanager
def show_warnings() -> Iterator[None]:
    """Print each warning raised in the block once, without the file and line that Python adds.

    >>> import warnings
    >>> from robolib import show_warnings
    >>> with show_warnings():
    ...     warnings.warn("the policy sells short")
    UserWarning: the policy sells short
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    for line in dict.fromkeys(f"{w.category.__name__}: {w.message}" for w in caught):
        print(line)
