"""Set the heat of the last days against the weather, to tell a cold house without its sensor."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from building import Home
from building.symbolic import Array, Expr
from building.time_windows import DAY_S, TimeGrid
from forecast.series import HOUR_S
from heatshift.control.billing import QUARTER_S
from heatshift.scenario.model import Scenario
from heatshift.service.history import History, SeriesName

WINDOW_H, CALIBRATION_H = 72, 336
"""The room is worked out over the first [h], with the heat loss that the second before showed."""
_MEAN_H = 6
"""Temperatures are compared as means over this time [h], in which a floor and a buffer even out."""
_UNCALIBRATED = (0.3, 12.0)
"""The heat loss may be off by this share at first, and by half of it after this many hours."""
_MAX_MISSING_SHARE = 0.1
_SUN_H, _MIN_SUN_STD = 48, 0.005


@dataclass(frozen=True)
class HourlyRecord:
    """The last hours' means, oldest first. A missing value is NaN.

    Attributes
    ----------
    zone_c, outdoor_c, zone_min_c
        The room's reading, the outdoor temperature, and the lower comfort limit [°C].
    heat_kw
        The heat for the house [kW]. Without a heat meter it follows from the electricity.
    ghi_w_m2
        The irradiance that the weather service issued [W/m²], or 0.
    """

    zone_c: Array
    outdoor_c: Array
    zone_min_c: Array
    heat_kw: Array
    ghi_w_m2: Array

    @classmethod
    def of(cls, history: History, scenario: Scenario, now_s: int) -> Self:
        """Read the whole hours before `now_s` [s since the epoch]."""
        end_s, home = now_s // HOUR_S * HOUR_S, scenario.home
        start_s = end_s - HOUR_S * (WINDOW_H + CALIBRATION_H)
        hours_s = np.arange(start_s, end_s, HOUR_S)

        def by_hour(name: SeriesName) -> Array:
            return history.get(name, np.arange(start_s, end_s, QUARTER_S)).reshape(-1, 4)

        outdoor_c, issued_c = (history.get(n, hours_s) for n in ("outdoor_temp_c", "issued_temp_c"))
        outdoor_c = np.where(np.isnan(outdoor_c), issued_c, outdoor_c)
        min_c, _ = scenario.comfort.band_c(TimeGrid.of(scenario.site.zone, start_s, end_s, HOUR_S))
        heat_kw = by_hour("heat_kwh").sum(axis=1)
        derived_kw = heat_from_electricity_kw(
            home, by_hour("electricity_kwh").sum(axis=1), outdoor_c, hours_s
        )
        hot_water_kw = home.has_hot_water * home.hot_water.kwh_per_day * HOUR_S / DAY_S
        return cls(
            np.fmax.reduce(by_hour("zone_temp_c"), axis=1),
            outdoor_c,
            min_c,
            np.where(np.isnan(heat_kw), derived_kw, heat_kw) - hot_water_kw,
            np.nan_to_num(history.get("issued_ghi_w_m2", hours_s)),
        )


def heat_from_electricity_kw(home: Home, power_kw: Array, outdoor_c: Array, times_s: Expr) -> Array:
    """Estimate the heat [kW] by the COP at the flow that the weather calls for."""
    pump, need_kw = home.heat_pump, home.house.steady_heat_kw(20.0, outdoor_c)
    sink_c = home.steady_tank_temp_c(20.0, need_kw) + pump.spread_k / 2
    per_heat = pump.input_above_standby(pump.source_temp_c(outdoor_c, times_s), sink_c, need_kw)
    return np.asarray(np.maximum(power_kw - pump.part_load_values.standby_kw, 0) / per_heat)


@dataclass(frozen=True)
class Balance:
    """The room over the last six hours.

    Attributes
    ----------
    zone_c
        Its temperature as the heat and the weather give it [°C].
    margin_k
        How far that may be off while the heat loss is hardly calibrated [K].
    read_c, min_c
        Its reading, which is NaN if there is none, and the lower comfort limit [°C].
    """

    zone_c: float
    margin_k: float
    read_c: float
    min_c: float


def energy_balance(home: Home, record: HourlyRecord) -> Balance | None:
    """Simulate the house as one mass behind the emitter's lag, from a reading of days ago.

        C dT/dt = Q + Q_int + Q_sol − k H (T − T_amb)

    The factor k closes this balance over the weeks before, so it takes up lasting errors of the
    model and the meters. Returns None if the records are too few.
    """
    house, is_known = home.house, np.isfinite(record.heat_kw + record.outdoor_c)
    hours = len(is_known) - int((is_known & np.isfinite(record.zone_c)).argmax())
    first = len(is_known) - min(WINDOW_H, hours // 2)
    start_c = _mean(record.zone_c[first - _MEAN_H // 2 : first + _MEAN_H // 2])
    if (
        hours < 4 * _MEAN_H
        or (~is_known[first:]).mean() > _MAX_MISSING_SHARE
        or math.isnan(start_c)
    ):
        return None
    rows, kwh_k = np.arange(len(is_known)), house.mass_kwh_k + home.emitter.capacity_kwh_k
    heat_kw, outdoor_c = (
        np.interp(rows, rows[is_known], series[is_known])
        for series in (record.heat_kw, record.outdoor_c)
    )
    lag = np.exp(-np.arange(24) / max(home.emitter.lag_h, 1))
    heat_kw = np.convolve(np.pad(heat_kw, (23, 0), mode="edge"), lag / lag.sum(), "valid")
    heat_kw = heat_kw + house.gains_kw(record.ghi_w_m2)

    stored_kw = kwh_k * np.diff(record.zone_c, append=np.nan)
    used = (
        is_known & np.isfinite(stored_kw) & (rows < first) & (record.zone_c < house.shade_above_c)
    )
    difference_kh = float((record.zone_c - outdoor_c)[used].sum())
    if difference_kh < 5 * max(used.sum(), 1):  # nothing can be told of a house that needs no heat
        return None
    loss_kw_k = max(float((heat_kw - stored_kw)[used].sum()) / difference_kh, 1e-3)
    share, zone_c, path_c = -math.expm1(-loss_kw_k / kwh_k), start_c, []
    for kw, air_c in zip(heat_kw[first:].tolist(), outdoor_c[first:].tolist(), strict=True):
        zone_c = min(zone_c + share * (air_c + kw / loss_kw_k - zone_c), house.shade_above_c + 1)
        path_c.append(zone_c)
    error = _UNCALIBRATED[0] / (1 + used.sum() / _UNCALIBRATED[1])
    margin_k = error * (1 - (1 - share) ** len(path_c)) * abs(start_c - outdoor_c[first:].mean())
    last = slice(-_MEAN_H, None)
    means_c = (_mean(series[last]) for series in (record.zone_c, record.zone_min_c))
    return Balance(_mean(np.array(path_c[last])), float(margin_k), *means_c)


def sun_on_sensor_k(record: HourlyRecord) -> tuple[float, float] | None:
    """Return a 95 % interval of what sun adds to the reading at once [K per kW/m²], if it shone.

    It is the coefficient of the irradiance's change in a regression of the reading's change. The
    irradiance itself and the heat are regressors too, since the room sums those up.
    """
    zone_c, sun, heat_kw = (
        series[-_SUN_H - 1 :] for series in (record.zone_c, record.ghi_w_m2 / 1000, record.heat_kw)
    )
    table = np.column_stack(
        [np.diff(zone_c), np.diff(sun), sun[1:] + sun[:-1], heat_kw[:-1], np.ones(_SUN_H)]
    )
    table = table[np.isfinite(table).all(axis=1)]
    if len(table) < _SUN_H / 2 or table[:, 1].std() < _MIN_SUN_STD:
        return None
    weights = np.linalg.pinv(table[:, 1:])
    residuals_k = table[:, 0] - table[:, 1:] @ weights @ table[:, 0]
    sun_k, error_k = weights[0] @ table[:, 0], 2 * residuals_k.std() * np.linalg.norm(weights[0])
    return float(sun_k - error_k), float(sun_k + error_k)


def _mean(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else math.nan
