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
from robolib.solver.tree import Tree, solve_tree

if TYPE_CHECKING:
    from robolib.practice.fitting import FitWarning, MarketFit, fit_market
    from robolib.practice.history import nber_recessions, us_market
    from robolib.presentation.controls import Choice, Slider, Upload
    from robolib.presentation.explore import explore
    from robolib.presentation.figures import figure
    from robolib.presentation.teaching import check, show_warnings

# These need pandas, statsmodels or matplotlib, so they load on first use.
_LAZY: dict[str, str] = {
    "fit_market": "robolib.practice.fitting",
    "MarketFit": "robolib.practice.fitting",
    "FitWarning": "robolib.practice.fitting",
    "nber_recessions": "robolib.practice.history",
    "us_market": "robolib.practice.history",
    "Choice": "robolib.presentation.controls",
    "Slider": "robolib.presentation.controls",
    "Upload": "robolib.presentation.controls",
    "explore": "robolib.presentation.explore",
    "figure": "robolib.presentation.figures",
    "check": "robolib.presentation.teaching",
    "show_warnings": "robolib.presentation.teaching",
}

__all__ = [
    "Choice",
    "Client",
    "Empirical",
    "FitWarning",
    "Gaussian",
    "Market",
    "MarketFit",
    "RandomHorizon",
    "Slider",
    "StudentT",
    "Table",
    "Tree",
    "Triggered",
    "Upload",
    "check",
    "explore",
    "figure",
    "fit_market",
    "nber_recessions",
    "show_warnings",
    "solve_tree",
    "us_market",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'robolib' has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)


def __dir__() -> list[str]:
    return __all__
