"""heatshift runs a heat pump when heat is cheap, and tells you beforehand what that is worth."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from heatshift.errors import HeatshiftError

if TYPE_CHECKING:
    from heatshift.api import compare, simulate
    from heatshift.control.custom import CustomController, CustomForecaster
    from heatshift.report.study import StudyResult
    from heatshift.scenario.heat_pump_models import heat_pumps
    from heatshift.scenario.loading import load_scenario
    from heatshift.scenario.model import Scenario
    from heatshift.simulation.metrics import Score
    from heatshift.simulation.results import Comparison, Simulation
    from heatshift.simulation.run import Run
    from heatshift.studies.api import (
        backtest,
        district_study,
        fleet_study,
        identify,
        power_to_heat_study,
        predict_electricity,
        sensitivity,
        storage_study,
        sweep,
        value_study,
    )
    from heatshift.studies.population.api import population

__all__ = [
    "Comparison",
    "CustomController",
    "CustomForecaster",
    "HeatshiftError",
    "Run",
    "Scenario",
    "Score",
    "Simulation",
    "StudyResult",
    "backtest",
    "compare",
    "district_study",
    "fleet_study",
    "heat_pumps",
    "identify",
    "load_scenario",
    "population",
    "power_to_heat_study",
    "predict_electricity",
    "sensitivity",
    "simulate",
    "storage_study",
    "sweep",
    "value_study",
]

# Imported on first use, so that `heatshift --help` does not wait for the numerical libraries.
_MODULES = {
    "Comparison": "simulation.results",
    "CustomController": "control.custom",
    "CustomForecaster": "control.custom",
    "Run": "simulation.run",
    "Scenario": "scenario.model",
    "Score": "simulation.metrics",
    "Simulation": "simulation.results",
    "StudyResult": "report.study",
    "backtest": "studies.api",
    "compare": "api",
    "district_study": "studies.api",
    "fleet_study": "studies.api",
    "heat_pumps": "scenario.heat_pump_models",
    "identify": "studies.api",
    "predict_electricity": "studies.api",
    "load_scenario": "scenario.loading",
    "population": "studies.population.api",
    "power_to_heat_study": "studies.api",
    "sensitivity": "studies.api",
    "simulate": "api",
    "storage_study": "studies.api",
    "sweep": "studies.api",
    "value_study": "studies.api",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib.metadata import version

        return version(__name__)
    if name not in _MODULES:
        raise AttributeError(f"module 'heatshift' has no attribute {name!r}")
    return getattr(import_module(f"heatshift.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
