"""Personalized robo-advising: the model, its equilibrium solver and its metrics.

The names listed here are the public interface. The modules behind them may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from robolib.model.client import Client
from robolib.model.horizon import RandomHorizon
from robolib.model.laws import Empirical, Gaussian, StudentT
from robolib.model.market import Market
from robolib.model.records import Table
from robolib.model.schedule import Triggered

if TYPE_CHECKING:
    pass

# These need pandas, statsmodels or matplotlib, so they load on first use.
_LAZY: dict[str, str] = {}

__all__ = [
    "Client",
    "Empirical",
    "Gaussian",
    "Market",
    "RandomHorizon",
    "StudentT",
    "Table",
    "Triggered",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'robolib' has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)


def __dir__() -> list[str]:
    return __all__
