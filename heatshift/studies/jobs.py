"""One closed-loop simulation, as a job for the runner."""

import hashlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from building.time_windows import DAY_S
from forecast import ForecastSettings
from forecast.forecaster import HourlyForecast
from forecast.sequence import ForecastSequence
from forecast.settings import ForecastErrorSettings
from heatshift.inputs.loading import InputData, load_inputs
from heatshift.scenario.loading import load_scenario
from heatshift.scenario.model import Scenario
from heatshift.scenario.operation import Learning, Trial
from heatshift.simulation.experiment import Experiment, net_costs
from heatshift.simulation.metrics import Score
from heatshift.simulation.session import RunSpec, Session
from heatshift.studies.runner import code_fingerprint, key_of
from mpc import ControlSettings
from mpc.settings import Strategy
from plant_sim.plant import SimulatedPlant

_MAX_SHARED_DAYS, _MAX_SHARED_PERIODS = 366, 4
"""A year of forecasts takes 20 MB."""
_shared: dict[str, tuple[HourlyForecast, ...]] = {}


@contextmanager
def shared_forecasts(sequence: ForecastSequence) -> Iterator[Iterable[HourlyForecast]]:
    """Yield the sequence's forecasts, which this process makes once for all its runs."""
    global _shared
    if len(sequence.times_s) * sequence.times_s.step > _MAX_SHARED_DAYS * DAY_S:
        yield sequence
        return
    # The models do not read the meters, so homes at one site share their forecasts.
    key = key_of(vars(sequence) | {"truth": replace(sequence.truth.in_hindsight, meters={})})
    forecasts = _shared.get(key) or tuple(sequence)
    _shared = dict([*(_shared | {key: forecasts}).items()][-_MAX_SHARED_PERIODS:])
    yield forecasts


@dataclass(frozen=True)
class RunJob:
    """The scenario's strategy on its data.

    The plant runs in the job's own process, which gives the same numbers as over a socket.
    """

    scenario: Scenario
    inputs: InputData

    @property
    def key(self) -> str:
        """A digest of the code, the scenario and the data."""
        digest, truth = hashlib.sha256(code_fingerprint().encode()), self.inputs.truth
        # Files count by their content, so renaming one changes nothing and editing one does.
        ignored = {"name", "data", "service", "value"}
        digest.update(self.scenario.model_dump_json(exclude=ignored).encode())
        info, tariff_data = truth.in_hindsight, self.inputs.tariff_data
        for series in (
            truth.price_per_kwh,
            truth.temp_c,
            truth.ghi_w_m2,
            *info.meters.values(),
            *filter(None, [tariff_data.feed_in_per_kwh, tariff_data.fuel_per_kwh]),
        ):
            digest.update(repr((series.start_s, series.step_s, len(series.values))).encode())
            digest.update(series.values.tobytes())
        digest.update(repr((self.inputs.span, info.wind_m_s.shape, info.inputs.shape)).encode())
        digest.update(info.wind_m_s.tobytes() + info.inputs.tobytes())
        digest.update(repr(tariff_data.day_kinds).encode())
        for quantity, issued in self.inputs.archive.items():
            digest.update(quantity.encode() + issued.keys.tobytes() + issued.values.tobytes())
        return digest.hexdigest()[:32]

    def baseline(self, strategy: Strategy = "curve") -> "RunJob":
        """Return the job of a reference for the same house: the tuned curve, or `left-alone`.

        The settings that it ignores are reset, so that many runs share one baseline.
        """
        defaults = {
            "control": ControlSettings(strategy=strategy),
            "forecast": ForecastSettings(),
            "forecast_error": ForecastErrorSettings(),
            "learning": Learning(),
            "trial": Trial(),
        }
        return RunJob(self.scenario.model_copy(update=defaults), self.inputs)

    def __call__(self) -> dict[str, Any]:
        """Simulate, and return the score, the warnings, and each day's net cost and discomfort."""
        experiment, name = Experiment(self.scenario, self.inputs), self.scenario.control.strategy
        session = Session(experiment, make_forecasts=shared_forecasts)
        session.run([RunSpec(name, name)], SimulatedPlant(experiment.plant_spec))
        trace = session.runs[name].trace
        net_cost = net_costs(trace) - experiment.stored_heat_per_kwh * trace["stored_kwh"]
        days = np.arange(0, len(trace), round(24 / self.scenario.step_h))
        return {
            "score": asdict(session.runs[name].score),
            "warnings": session.warnings,
            "daily_net_cost": np.add.reduceat(net_cost.to_numpy(), days).tolist(),
            "daily_too_cold_kh": np.add.reduceat(trace["too_cold_kh"].to_numpy(), days).tolist(),
        }


def score_of(result: dict[str, Any]) -> Score:
    """Return the score in a `RunJob`'s result."""
    return Score(**result["score"])


class JobMaker:
    """Makes jobs from changes to one scenario, and reads each set of data only once."""

    def __init__(self, scenario: Scenario):
        self._scenario = scenario
        self._loaded: dict[object, InputData] = {}

    def __call__(self, settings: dict[str, Any]) -> RunJob:
        """Return the job for the scenario with these keys changed."""
        scenario = load_scenario(self._scenario, settings).as_its_strategy_needs()
        tariff, hot_water = scenario.tariff, scenario.hot_water
        uses_seed = (
            not scenario.data.prices or hot_water.volume_l or scenario.household.kwh_per_year
        )
        data_key = (
            *(scenario.data, scenario.run, scenario.site, scenario.pv, scenario.household),
            *(tariff.currency, tariff.billing, tariff.kind, tariff.feed_in_spot_factor),
            *(
                tariff.needs_spot,
                tariff.subsidy_pct,
                frozenset(tariff.day_kinds),
                tariff.coldest_days,
            ),
            tariff.publication(scenario.site.zone),
            *(hot_water.volume_l > 0, hot_water.kwh_per_day, scenario.comfort.holidays),
            scenario.seed if uses_seed else None,
        )
        if data_key not in self._loaded:
            self._loaded[data_key] = load_inputs(scenario)
        return RunJob(self._loaded[data_key].adjust_tariff(scenario), self._loaded[data_key])
