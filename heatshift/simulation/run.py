"""The result of one closed-loop run."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from building.heating_curve import HeatingCurve
from heatshift.control.trial import TrialResult
from heatshift.scenario.model import Scenario
from heatshift.simulation.metrics import Score
from mpc.baseline.controller import RuleSettings

_MONTHLY = ["cost", "electricity_kwh", "heat_kwh", "too_cold_kh", "too_warm_kh"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Run:
    """One strategy over the period.

    Attributes
    ----------
    name : str
        What the run is called in tables and plots. By default its strategy.
    scenario : Scenario
        As it was run, with the interface that the plant accepted.
    score : Score
        Cost, energy and comfort over the period.
    trace : pandas.DataFrame
        A row for each control step, indexed by its start in UTC.
    curve : HeatingCurve or None
        For the strategy `curve`, the heating curve that tuning found.
    programme : RuleSettings or None
        For the strategy `curve`, the tuned settings of its time switches.
    refits : tuple of dict
        Each model that was identified on the way, and whether it was adopted.
    is_custom : bool
        Whether the controller was the user's own.
    forecaster : str or None
        The name of the user's own forecaster, if the run had one.
    trial : TrialResult or None
        With `trial.block_days`, the saving as the meters show it.
    """

    scenario: Scenario
    score: Score
    trace: pd.DataFrame
    curve: HeatingCurve | None = None
    programme: RuleSettings | None = None
    refits: tuple[dict[str, Any], ...] = ()
    name: str = ""
    is_custom: bool = False
    forecaster: str | None = None
    trial: TrialResult | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", self.name or self.strategy)

    @property
    def strategy(self) -> str:
        """The strategy's name, or "custom" for the user's own controller."""
        return "custom" if self.is_custom else self.scenario.control.strategy

    @property
    def monthly(self) -> pd.DataFrame:
        """Sums for each local month. An hour that overhangs a UTC year joins its neighbour."""
        times = pd.DatetimeIndex(self.trace.index)
        utc = times.tz_localize(None).to_numpy()
        local = times.tz_convert(self.scenario.site.zone).tz_localize(None).to_numpy()
        months = pd.PeriodIndex(local.clip(utc[0], utc[-1]), freq="M", name="month")
        return self.trace[_MONTHLY].groupby(months).sum(min_count=1)
