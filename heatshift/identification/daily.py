"""The heat loss from energy by the day, which is too coarse for a dynamic model.

Each interval's energy balance is a row of a linear regression::

    Q = H (T_z − T_amb) − Q_int − A_sol GHI + C ΔT_z / Δt

The gains and the capacity have the scenario's values as priors, and H has none.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from building.identification.dataset import Dataset
from building.identification.heat_source import heat_by_data_sheet_kw
from building.symbolic import Array
from building.time_windows import DAY_S
from forecast.series import HOUR_S
from heatshift.errors import HeatshiftError
from heatshift.identification.datasets import (
    DERIVED_NOTICE,
    MAX_DAYS,
    checked_signals,
    without_electricity,
)
from heatshift.identification.exclusions import Exclusion, excluded_steps
from heatshift.identification.report import IdentificationResult
from heatshift.identification.signals import MAX_GAP_S, Signal
from heatshift.io.meters import rises
from heatshift.report import charts
from heatshift.report.study import Section
from heatshift.report.wording import amount
from heatshift.scenario.model import Scenario

_FINEST_S = 2.5 * HOUR_S
_MIN_ROWS = 3
_MIN_NOISE_SHARE = 0.03
_GAINS_STD_KW, _UNKNOWN_SUN_KW = 0.25, 0.15
_PRIOR_SHARE = 0.5


def _energy(signals: Mapping[str, Signal], flow: str) -> tuple[str, Signal] | None:
    roles = (f"{flow}_{form}" for form in ("meter_kwh", "kwh", "kw"))
    return next(((role, signals[role]) for role in roles if role in signals), None)


def is_daily(signals: Mapping[str, Signal]) -> bool:
    """Tell whether the heat is logged less often than every two hours, as by the day."""
    found = _energy(signals, "heat") or _energy(signals, "electricity")
    return bool(found and not found[1].is_state and found[1].known().spacing_s > _FINEST_S)


def _mean_kw(role: str, signal: Signal) -> tuple[Array, Array]:
    """The edges of a signal's own intervals [s], and the mean power in each [kW]."""
    if role.endswith("meter_kwh"):
        known = signal.known()
        rows, kwh, *_ = rises(known.times_s, known.values)
        return known.times_s[rows], HOUR_S * kwh / np.diff(known.times_s[rows])
    edges_s = np.append(signal.times_s, signal.times_s[-1] + signal.lengths_s[-1])
    kw = signal.values * (HOUR_S / signal.lengths_s if role.endswith("kwh") else 1)
    return edges_s, np.where(np.diff(edges_s) > signal.lengths_s, np.nan, kw)


def _means(signal: Signal, edges_s: Array) -> Array:
    is_fine = signal.is_state or signal.spacing_s > MAX_GAP_S
    return signal.means(edges_s) if is_fine else signal.interpolated_means(edges_s)


def daily_result(
    origin: str,
    signals: Mapping[str, Signal],
    scenario: Scenario,
    exclusions: Sequence[Exclusion],
    notices: list[str],
    scenario_file: Path | None,
) -> IdentificationResult:
    """Fit the heat loss alone, and report it. Every other value of `scenario` stays.

    Raises
    ------
    HeatshiftError
        If there are too few intervals with heating and with both temperatures.
    """
    home = scenario.home
    signals = checked_signals(origin, without_electricity(signals, home, notices), notices)
    energy = _energy(signals, "heat") or _energy(signals, "electricity")
    assert energy is not None
    if (span_days := np.ptp(energy[1].times_s) / DAY_S) > MAX_DAYS:
        raise HeatshiftError(
            f"{origin} spans {span_days:,.0f} days, and a fit takes from half a day to {MAX_DAYS}; "
            "check its times, or give a part of it"
        )
    edges_s, heat_kw = _mean_kw(*energy)
    zone_c, outdoor_c = (_means(signals[r], edges_s) for r in ("zone_temp_c", "outdoor_temp_c"))
    days = Dataset(
        start_s=int(edges_s[0]),
        step_s=int(np.median(np.diff(edges_s))),
        zone_temp_c=zone_c,
        outdoor_temp_c=outdoor_c,
        heat_kw=heat_kw,
    )
    if energy[0].startswith("electricity"):
        notices.append(DERIVED_NOTICE)
        heat_kw = heat_by_data_sheet_kw(days, heat_kw, home)
    if hot_water := _energy(signals, "hot_water"):
        own_s, kw = _mean_kw(*hot_water)
        heat_kw = heat_kw - Signal(own_s, np.append(kw, np.nan), True).means(edges_s)
    sun = signals.get("ghi_w_m2")
    ghi = np.zeros(len(heat_kw)) if sun is None else _means(sun, edges_s)
    room = signals["zone_temp_c"].known()
    rise_k_h = np.diff(np.interp(edges_s, room.times_s, room.values)) * HOUR_S / np.diff(edges_s)
    rows = np.column_stack([zone_c - outdoor_c, -np.ones(len(ghi)), -ghi / 1000, rise_k_h])
    is_used = np.isfinite(rows.sum(axis=1) + heat_kw) & (heat_kw > 0)
    is_used &= heat_kw > 0.2 * np.quantile(heat_kw[is_used], 0.9) if is_used.any() else False
    is_used &= ~excluded_steps(exclusions, days, scenario.site.zone)
    if is_used.sum() < _MIN_ROWS:
        raise HeatshiftError(
            f"{origin} has the heat only every {days.step_s / HOUR_S:g} h, and fewer than "
            f"{_MIN_ROWS} such times with heating and both temperatures; give a longer period"
        )
    rows, heat_kw = rows[is_used], heat_kw[is_used]
    values, half_kw_k = _fit(rows, heat_kw, scenario, sun is not None)
    if not 0 < values[0] <= 20:
        raise HeatshiftError(
            f"{origin} makes a heat loss of {1000 * values[0]:,.0f} W/K, unlike any house; check "
            "which column is what, and their units"
        )
    return _result(scenario, rows, heat_kw, values, half_kw_k, days, notices, scenario_file)


def _fit(rows: Array, heat_kw: Array, scenario: Scenario, has_sun: bool) -> tuple[Array, float]:
    """H, Q_int, A_sol and C, and half the width of H's 95 % interval [kW/K]."""
    house, unknown_kw = scenario.house, _UNKNOWN_SUN_KW * (not has_sun)
    capacity_kwh_k = house.mass_kwh_k + scenario.home.emitter.capacity_kwh_k
    prior = np.array(
        [0, house.internal_gains_kw + unknown_kw, house.solar_aperture_m2, capacity_kwh_k]
    )
    std = np.array([np.inf, _GAINS_STD_KW + unknown_kw, *(_PRIOR_SHARE * prior[2:] + 0.1)])
    noise_kw, freedom = 0.1 * heat_kw.mean(), len(heat_kw) - 1
    for _ in range(10):
        covariance = np.linalg.inv(rows.T @ rows / noise_kw**2 + np.diag(std**-2.0))
        values = covariance @ (rows.T @ heat_kw / noise_kw**2 + prior / std**2)
        squares = np.sum((heat_kw - rows @ values) ** 2)
        noise_kw = max(np.sqrt(squares / freedom), _MIN_NOISE_SHARE * heat_kw.mean())
    return values, float(stdtrit(freedom, 0.975) * np.sqrt(covariance[0, 0]))


def _result(
    scenario: Scenario,
    rows: Array,
    heat_kw: Array,
    values: Array,
    half_kw_k: float,
    days: Dataset,
    notices: list[str],
    scenario_file: Path | None,
) -> IdentificationResult:
    loss, low, high = (1000 * float(values[0] + n * half_kw_k) for n in (0, -1, 1))
    interval, is_determined = f"{amount(low)} to {amount(high)} W/K", bool(high - low < loss)
    status = "measured" if is_determined else "undetermined"
    estimate = {"value": loss, "low": low, "high": high, "determined": is_determined}
    house = scenario.house.model_copy(update={"heat_loss_kw_k": round(loss / 1000, 4)})
    table = pd.DataFrame(
        {"difference_k": rows[:, 0], "heat_kw": heat_kw, "fitted_kw": rows @ values}
    )
    points = [
        {"name": name, "x": charts.numbers(rows[:, 0], 2), "y": charts.numbers(table[column], 2)}
        | {"mode": "markers", "marker": {"color": colour}}
        for name, column, colour in (
            ("Logged", "heat_kw", charts.COLOURS[0]),
            ("Fitted", "fitted_kw", charts.GREY),
        )
    ]
    axes = {"xaxis": charts.axis("Room less outdoor air, K"), "yaxis": charts.axis("kW")}
    figure = {"data": points, "layout": charts.layout(320, **axes)}
    return IdentificationResult(
        title="The house from its measurements",
        scenario=scenario.model_copy(update={"house": house}),
        fit_data=scenario.data,
        remarks={"house.heat_loss_kw_k": f"{status}: 95 % interval {interval}"},
        period=f"{len(heat_kw)} times {days.step_s / HOUR_S:g} h",
        verdict=[f"The house loses {amount(loss)} W/K (95 % interval: {interval})."]
        + [f"Its scenario is {scenario_file}."] * bool(scenario_file),
        sections=[Section("The energy balance", "Each point is one interval.", figures=[figure])],
        results={
            "heat_loss_w_k": loss,
            "heat_loss_interval_w_k": [low, high],
            "model": "energy balance",
            "parameters": {"heat_loss_w_k": estimate},
            "scenario_file": scenario_file and str(scenario_file),
        },
        tables={"predictions.csv": table},
        main_table=pd.DataFrame([estimate | {"unit": "W/K", "status": status}], ["heat_loss_w_k"]),
        synthetic_prices=False,
        simulated=False,
        notices=notices,
        warnings=[
            f"The heat is known only every {days.step_s / HOUR_S:g} h, so only the heat loss is "
            "fitted. The capacities, the emitter and the heat pump are as given. A log by the hour "
            "would fit them too."
        ],
    )
