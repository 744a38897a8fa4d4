"""One strategy on one scenario, as a job for the runner."""

import hashlib
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from forecast import ForecastSettings
from forecast.settings import ForecastErrorSettings
from heatshift.inputs.loading import InputData, load_inputs
from heatshift.scenario.loading import load_scenario
from heatshift.scenario.model import Learning, Scenario
from heatshift.simulation.experiment import Experiment
from heatshift.simulation.metrics import Score
from heatshift.simulation.session import RunSpec, Session
from heatshift.studies.runner import code_fingerprint
from mpc import ControlSettings
from plant_sim.plant import SimulatedPlant


@dataclass(frozen=True)
class RunJob:
    """The plant runs in the worker's own process, which gives the numbers that a socket gives."""

    scenario: Scenario
    inputs: InputData

    @property
    def key(self) -> str:
        digest, record = hashlib.sha256(code_fingerprint().encode()), self.inputs.record
        # Files count by their content, so renaming one changes nothing and editing one does.
        unread = {"name", "data", "service", "value"}
        digest.update(self.scenario.model_dump_json(exclude=unread).encode())
        whole = record.in_hindsight
        for series in (
            record.price_per_kwh,
            record.temp_c,
            record.ghi_w_m2,
            *whole.meters.values(),
        ):
            digest.update(repr((series.start_s, series.step_s, len(series.values))).encode())
            digest.update(series.values.tobytes())
        digest.update(repr((self.inputs.span, whole.wind_m_s.shape, whole.inputs.shape)).encode())
        digest.update(whole.wind_m_s.tobytes() + whole.inputs.tobytes())
        return digest.hexdigest()[:32]

    def baseline(self) -> "RunJob":
        """Without the settings that the curve ignores, so that many runs share one baseline."""
        plain = {
            "control": ControlSettings(strategy="curve"),
            "forecast": ForecastSettings(),
            "forecast_error": ForecastErrorSettings(),
            "learning": Learning(),
        }
        return RunJob(self.scenario.model_copy(update=plain), self.inputs)

    def __call__(self) -> dict[str, Any]:
        case, name = Experiment(self.scenario, self.inputs), self.scenario.control.strategy
        session = Session(case)
        session.run([RunSpec(name, name)], SimulatedPlant(case.plant_spec))
        trace = session.runs[name].trace
        net_cost = trace["cost"] - case.stored_heat_per_kwh * trace["stored_kwh"]
        days = np.arange(0, len(trace), round(24 / self.scenario.step_h))
        return {
            "score": asdict(session.runs[name].score),
            "warnings": session.warnings,
            "daily_net_cost": np.add.reduceat(net_cost.to_numpy(), days).tolist(),
            "daily_too_cold_kh": np.add.reduceat(trace["too_cold_kh"].to_numpy(), days).tolist(),
        }


def score_of(result: dict[str, Any]) -> Score:
    return Score(**result["score"])


class JobMaker:
    """Makes jobs from changes to one scenario, and reads each set of data only once."""

    def __init__(self, scenario: Scenario):
        self._scenario = scenario
        self._loaded: dict[object, InputData] = {}

    def __call__(self, settings: dict[str, Any]) -> RunJob:
        scenario = load_scenario(self._scenario, settings).as_its_strategy_needs()
        tariff, hot_water = scenario.tariff, scenario.hot_water
        is_made_up = (
            not scenario.data.prices or hot_water.volume_l or scenario.household.kwh_per_year
        )
        source = (
            *(scenario.data, scenario.run, scenario.site, scenario.pv, scenario.household),
            *(tariff.currency, tariff.billing, tariff.kind, tariff.feed_in_spot_factor),
            tariff.publication(scenario.site.zone),
            *(hot_water.volume_l > 0, hot_water.kwh_per_day, scenario.comfort.holidays),
            scenario.seed if is_made_up else None,
        )
        if source not in self._loaded:
            self._loaded[source] = load_inputs(scenario)
        return RunJob(self._loaded[source].fitted(scenario), self._loaded[source])
