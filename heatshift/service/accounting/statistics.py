"""What the service's records show: the last week day by day, and the saving."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from building.signals import FieldLimits
from building.time_windows import DAY_S, TimeGrid
from forecast.series import HOUR_S
from heatshift.control.billing import QUARTER_S
from heatshift.control.trial import evaluate
from heatshift.io.timestamps import iso_text
from heatshift.scenario.model import Scenario
from heatshift.service.accounting.costs import BILLED, WEEK_DAYS, Costs, CostTracker
from heatshift.service.accounting.prediction import MIN_DAYS as PREDICTED_DAYS
from heatshift.service.accounting.prediction import USUAL_DAYS, predicted_saving
from heatshift.service.store.history import History
from heatshift.simulation.saving_estimate import MIN_DAYS, SavingEstimate, estimate_saving


class Statistics:
    """Works out these parts of the status, and keeps them for as long as the costs stay."""

    def __init__(self, history: History):
        self._history = history
        self._cached: tuple[object, dict[str, Any]] = None, {}
        self._estimate: SavingEstimate | None = None
        self._estimated_day: int | None = None
        self._predicted_s = 0
        self.prediction: str | None = None
        """What control would have saved while the service observed, in words."""

    def renew_prediction(
        self,
        scenario: Scenario,
        limits: Mapping[str, FieldLimits],
        now_s: int,
        run: Callable[[Any], Any],
    ) -> None:
        """Simulate the last days, which takes some seconds: daily until that works, then weekly."""
        if 0 <= now_s - self._predicted_s < DAY_S * (WEEK_DAYS if self.prediction else 1):
            return
        history, end_s, self._predicted_s = self._history, now_s // HOUR_S * HOUR_S, now_s
        times_s = np.arange(end_s - USUAL_DAYS * DAY_S, end_s, HOUR_S)
        prices = history.prices(int(times_s[0]), end_s, scenario.tariff)
        columns = {
            "temp_c": history.get("outdoor_temp_c", times_s),
            "ghi_w_m2": history.get("issued_ghi_w_m2", times_s),
            "price_per_kwh": prices.reshape(-1, 4).mean(axis=1),
        }
        if np.isfinite(columns["temp_c"]).sum() >= 24 * PREDICTED_DAYS:
            hours = pd.DataFrame(columns, pd.to_datetime(times_s, unit="s", utc=True))
            scenario = scenario.on_all_in_prices() if history.prices_are_all_in else scenario
            self.prediction = run(partial(predicted_saving, scenario, hours, limits))

    def renew_estimate(
        self, scenario: Scenario, tracker: CostTracker, now_s: int, run: Callable[[Any], Any]
    ) -> None:
        """Estimate the last whole days' saving, once a day and outside a trial.

        `scenario` has the identified model, and `run` calls the simulation, which takes a second.
        """
        is_modelled = not (scenario.trial.block_days or scenario.burns_fuel)
        if not is_modelled or self._estimated_day == now_s // DAY_S:
            return
        if not (costs := tracker.costs(now_s)):
            return
        self._estimated_day, end_s = now_s // DAY_S, now_s // HOUR_S * HOUR_S - HOUR_S
        days = min((end_s - costs.since_s) // DAY_S, WEEK_DAYS)
        self._estimate = None
        if days >= MIN_DAYS:
            by_hour = self._quarters(scenario, costs, end_s - days * DAY_S, end_s).resample("h")
            energies = by_hour.sum(min_count=HOUR_S // QUARTER_S).filter(regex="(?<!_per)_kwh$")
            self._estimate = run(
                partial(estimate_saving, scenario, by_hour.mean().assign(**energies))
            )

    def __call__(self, scenario: Scenario, costs: Costs | None, now_s: int) -> dict[str, Any]:
        """`week`, `trial` and `estimate` of status.json. `scenario` has the present band."""
        if self._cached[0] != (key := (now_s // QUARTER_S, costs, scenario.trial)):
            end_s = now_s // QUARTER_S * QUARTER_S + QUARTER_S
            start_s = end_s - WEEK_DAYS * DAY_S
            if scenario.trial.block_days and costs:
                start_s = min(start_s, costs.since_s)
            steps = self._quarters(scenario, costs, start_s // HOUR_S * HOUR_S, end_s)
            trial = _trial(scenario, steps[:-1]) if scenario.trial.block_days else None
            self._cached = key, {"week": _week(scenario, steps), "trial": trial}
        estimate = self._estimate
        return self._cached[1] | {"estimate": estimate and estimate.to_json()}

    def _quarters(
        self, scenario: Scenario, costs: Costs | None, start_s: int, end_s: int
    ) -> pd.DataFrame:
        history, grid = self._history, TimeGrid.of(scenario.site.zone, start_s, end_s, QUARTER_S)
        times_s, (low_c, high_c) = grid.utc_s, scenario.comfort.band_c(grid)
        measured_c, issued_c, ghi_w_m2 = (
            history.get(name, times_s // HOUR_S * HOUR_S)
            for name in ("outdoor_temp_c", "issued_temp_c", "issued_ghi_w_m2")
        )

        def held(name: str) -> "pd.Series[float]":
            """The service reads a simulated plant only now and then, and these hold in between."""
            return pd.Series(history.get(name, times_s)).ffill(limit=3)

        side = held("trial_side")
        steps = pd.DataFrame(
            {
                "side": side.where(side >= 0),
                "outdoor_temp_c": np.where(np.isnan(measured_c), issued_c, measured_c),
                "ghi_w_m2": ghi_w_m2,
                "zone_min_c": held("zone_min_c").fillna(pd.Series(low_c)),
                "zone_max_c": held("zone_max_c").fillna(pd.Series(high_c)),
                "zone_temp_c": history.get("zone_temp_c", times_s),
                "tank_temp_c": history.get("tank_temp_c", times_s),
                "ordered_kwh": history.get("ordered_kwh", times_s),
                "electricity_kwh": history.get("electricity_kwh", times_s),
                "heat_kwh": history.get("heat_kwh", times_s),
                "hot_water_kwh": history.get("hot_water_kwh", times_s),
            }
        ).set_axis(times_s)
        billed = costs.quarters if costs else pd.DataFrame(columns=list(BILLED))
        steps = steps.join(billed.astype(float))
        steps["cost"] = steps["cost"].where(steps["electricity_kwh"].notna())
        return steps.set_axis(pd.to_datetime(times_s, unit="s", utc=True))


def _trial(scenario: Scenario, steps: pd.DataFrame) -> dict[str, Any]:
    """The trial's result, and by that what heatshift's days of the last week have saved."""
    result, week = evaluate(scenario, steps), steps[-WEEK_DAYS * DAY_S // QUARTER_S :]
    cost = float(week["cost"][week["side"] == 1].sum())
    shares = {"saved": result.saving_pct, "low": result.low_pct, "high": result.high_pct}
    saved = {name: pct and round(cost * pct / max(100 - pct, 1), 2) for name, pct in shares.items()}
    return result.to_json() | saved | {"block_days": scenario.trial.block_days}


def _week(scenario: Scenario, steps: pd.DataFrame) -> dict[str, Any]:
    """Hourly means and daily sums of today and the six local days before."""
    dates = pd.DatetimeIndex(steps.index).tz_convert(scenario.site.zone).strftime("%Y-%m-%d")
    is_recent = dates.isin(dates.unique()[-WEEK_DAYS:])
    hours = steps[is_recent][:-1].resample("h").mean()
    days = steps[is_recent].groupby(dates[is_recent]).sum(min_count=1)
    days = days[days["electricity_kwh"].notna()]
    per_hour = HOUR_S / QUARTER_S

    def listed(values: "pd.Series[float]") -> list[float | None]:
        return [value if math.isfinite(value) else None for value in values.round(2).tolist()]

    return {
        "times": [iso_text(int(time.timestamp())) for time in hours.index],
        **{name: listed(hours[name]) for name in ("zone_temp_c", "zone_min_c", "zone_max_c")},
        "ordered_kw": listed(per_hour * hours["ordered_kwh"]),
        "delivered_kw": listed(per_hour * (hours["heat_kwh"] - hours["hot_water_kwh"].fillna(0))),
        "days": {
            "dates": days.index.tolist(),
            **{name: listed(days[name]) for name in ("cost", "electricity_kwh", "heat_kwh")},
            "cop": listed((days["heat_kwh"] - days["fuel_heat_kwh"]) / days["electricity_kwh"]),
        },
    }
