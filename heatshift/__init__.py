"""heatshift runs a heat pump when heat is cheap, and tells you beforehand what that is worth."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from heatshift.errors import HeatshiftError

if TYPE_CHECKING:
    from heatshift.api import compare, simulate
    from heatshift.scenario.loading import load_scenario
    from heatshift.scenario.model import Scenario
    from heatshift.simulation.results import Comparison, Run, Simulation
    from heatshift.simulation.score import Score

__all__ = [
    "Comparison",
    "HeatshiftError",
    "Run",
    "Scenario",
    "Score",
    "Simulation",
    "compare",
    "load_scenario",
    "simulate",
]

# Imported on first use, so that `heatshift --help` does not wait for the numerical libraries.
_MODULES = {
    "Comparison": "simulation.results",
    "Run": "simulation.results",
    "Scenario": "scenario.model",
    "Score": "simulation.score",
    "Simulation": "simulation.results",
    "compare": "api",
    "load_scenario": "scenario.loading",
    "simulate": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'heatshift' has no attribute {name!r}")
    return getattr(import_module(f"heatshift.{_MODULES[name]}"), name)
