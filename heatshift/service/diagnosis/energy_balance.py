"""Work out the room's temperature from the heat, to tell a cold house without its sensor."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from building import Home
from building.symbolic import Array, Expr
from building.time_windows import DAY_S, Flags, TimeGrid
from forecast.series import HOUR_S
from heatshift.control.billing import QUARTER_S
from heatshift.scenario.model import Scenario
from heatshift.service.store.history import History, SeriesName

WINDOW_H, CALIBRATION_H = 72, 336
"""The readings of the last hours [h] are on trial, so those before [h] calibrate the balances."""
SMOOTHING_H = 3.5
"""Temperatures are compared behind two lags of this time [h], in which the cycles even out."""
_GAINS_ERROR = 0.2
"""The occupants' gains differ by this share from week to week, which no calibration shows."""
_MIN_CALIBRATION_H = 18
_UNCALIBRATED_K = (0.2, 2.0)
"""A balance is off by at least the first [K], and by the second over the days of calibration."""
_OUTLIER_STDS = 3.0
_MIN_KNOWN_SHARE = 0.6
_MIN_HEATED_SHARE = 0.4
"""A house that got less than this of its need, as in a holiday, calibrates nothing."""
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
    flow_c
        The tank's or the flow's reading [°C].
    """

    zone_c: Array
    outdoor_c: Array
    zone_min_c: Array
    heat_kw: Array
    ghi_w_m2: Array
    flow_c: Array

    @classmethod
    def of(cls, history: History, scenario: Scenario, now_s: int, hours: int) -> Self:
        """Read this many whole hours before `now_s` [s since the epoch]."""
        end_s, home = now_s // HOUR_S * HOUR_S, scenario.home
        start_s = end_s - HOUR_S * hours
        hours_s = np.arange(start_s, end_s, HOUR_S)

        def by_hour(name: SeriesName) -> Array:
            return history.get(name, np.arange(start_s, end_s, QUARTER_S)).reshape(-1, 4)

        def mean(name: SeriesName) -> Array:
            return np.asarray(np.ma.masked_invalid(by_hour(name)).mean(axis=1).filled(np.nan))

        outdoor_c, issued_c = (history.get(n, hours_s) for n in ("outdoor_temp_c", "issued_temp_c"))
        outdoor_c = np.where(np.isnan(outdoor_c), issued_c, outdoor_c)
        min_c, _ = scenario.comfort.band_c(TimeGrid.of(scenario.site.zone, start_s, end_s, HOUR_S))
        heat_kw = by_hour("heat_kwh").sum(axis=1)
        derived_kw = heat_from_electricity_kw(
            home, by_hour("electricity_kwh").sum(axis=1), outdoor_c, hours_s
        )
        derived_kw += np.nan if home.burns_fuel else 0
        usual_kw = home.has_hot_water * home.hot_water.kwh_per_day * HOUR_S / DAY_S
        hot_water_kw = np.nan_to_num(by_hour("hot_water_kwh").sum(axis=1), nan=usual_kw)
        return cls(
            mean("zone_temp_c"),
            outdoor_c,
            min_c,
            np.where(np.isnan(heat_kw), derived_kw - usual_kw, heat_kw - hot_water_kw),
            np.nan_to_num(history.get("issued_ghi_w_m2", hours_s)),
            mean("tank_temp_c"),
        )


def heat_from_electricity_kw(home: Home, power_kw: Array, outdoor_c: Array, times_s: Expr) -> Array:
    """Estimate the heat [kW] by the COP at the flow that the weather calls for."""
    pump, need_kw = home.heat_pump, home.house.steady_heat_kw(20.0, outdoor_c)
    sink_c = home.steady_tank_temp_c(20.0, need_kw) + pump.spread_k / 2
    per_heat = pump.input_above_standby(pump.source_temp_c(outdoor_c, times_s), sink_c, need_kw)
    return np.asarray(np.maximum(power_kw - pump.part_load_values.standby_kw, 0) / per_heat)


@dataclass(frozen=True)
class Balance:
    """The room over the last hours.

    Attributes
    ----------
    zone_c, std_k
        Its temperature as the heat gives it [°C], and the standard error of that [K].
    read_c, min_c
        Its reading, which is NaN if there is none, and the lower comfort limit [°C].
    lowest_c
        The lower of the two balances' own estimates [°C].
    """

    zone_c: float
    std_k: float
    read_c: float
    min_c: float
    lowest_c: float


def energy_balance(
    home: Home, record: HourlyRecord, suspect: Flags | None = None
) -> Balance | None:
    """Estimate the room by the balances of the house and of the emitter.

    Each is calibrated on the earlier readings, and weighted by the inverse of its variance there.
    The first needs the weather, and the second the flow's temperature, so their errors differ.

    Parameters
    ----------
    home, record
        The model and the records.
    suspect
        The hours whose readings must not calibrate anything.

    Returns
    -------
    Balance or None
        None if the records are too few, or the house needs no heat.
    """
    is_known = np.isfinite(record.heat_kw + record.outdoor_c)
    is_read = is_known & np.isfinite(record.zone_c)
    rows, first = np.arange(len(is_known)), int(is_read.argmax())
    trial_h = min(WINDOW_H, (len(rows) - first) // 2)
    if not (is_read.any() and is_known[-2:].any()) or is_known[-trial_h:].mean() < _MIN_KNOWN_SHARE:
        return None
    # The meters count on through an outage, so the house's balance takes in those hours too.
    whole = HourlyRecord(*(_filled(series[first:]) for series in vars(record).values()))
    counts = is_known & (rows < len(rows) - trial_h) & (True if suspect is None else ~suspect)
    counts = counts[first:] & (whole.zone_c < home.house.shade_above_c)
    counts &= whole.zone_c - whole.outdoor_c > 5
    used, has_flow = counts & is_read[first:], np.isfinite(record.flow_c + record.heat_kw)[first:]
    needs_heat = _low_pass(whole.zone_min_c - whole.outdoor_c, 24)[-1] > 5
    if used.sum() < _MIN_CALIBRATION_H or not needs_heat:
        return None
    needed_kw = home.house.steady_heat_kw(whole.zone_c, whole.outdoor_c, whole.ghi_w_m2)
    if whole.heat_kw[counts].mean() < _MIN_HEATED_SHARE * np.mean(needed_kw[counts]):
        return None
    gains_k = _GAINS_ERROR * home.house.internal_gains_kw / home.house.heat_loss_kw_k
    estimates = [_error(_by_house_c(home, whole, counts), whole, used, gains_k)]
    if has_flow[-2:].any() and (used & has_flow).sum() >= _MIN_CALIBRATION_H:
        part = HourlyRecord(*(series[has_flow] for series in vars(whole).values()))
        estimates.append(_error(_by_emitter_c(home, part, used[has_flow]), part, used[has_flow]))
    (errors_k, variances), read_c = np.transpose(estimates), float(_smoothed(whole.zone_c)[-1])
    return Balance(
        read_c + float(np.average(errors_k, weights=1 / variances)),
        float((1 / variances).sum() ** -0.5),
        read_c if is_read[-2:].any() else math.nan,
        float(_smoothed(whole.zone_min_c)[-1]),
        read_c + float(errors_k.min()),
    )


def _error(
    zone_c: Array, record: HourlyRecord, used: Flags, unseen_k: float = 0.0
) -> tuple[float, float]:
    """Return how far an estimate now is above the reading [K], and its variance [K²]."""
    errors_k, (least_k, per_day_k) = zone_c - _smoothed(record.zone_c), _UNCALIBRATED_K
    std_k = math.hypot(_std(errors_k[used]), unseen_k, least_k, per_day_k * 24 / used.sum())
    return float(errors_k[-1]), std_k**2


def _by_house_c(home: Home, record: HourlyRecord, used: Flags) -> Array:
    """Simulate the house as one mass behind the emitter's lag. k takes up lasting errors.

    C dT/dt = Q + Q_int + Q_sol − k H (T − T_amb)
    """
    house, kwh_k = home.house, home.house.mass_kwh_k + home.emitter.capacity_kwh_k
    heat_kw = _low_pass(record.heat_kw, max(home.emitter.lag_h, 1)) + house.mean_gains_kw(
        record.ghi_w_m2
    )
    lost_kw = heat_kw - kwh_k * np.diff(record.zone_c, append=record.zone_c[-1])
    loss_kw_k = max(
        float(lost_kw[used].sum() / (record.zone_c - record.outdoor_c)[used].sum()), 1e-3
    )
    share, zone_c, path_c = -math.expm1(-loss_kw_k / kwh_k), float(record.zone_c[0]), []
    for steady_c in (record.outdoor_c + heat_kw / loss_kw_k).tolist():
        zone_c = min(zone_c + share * (steady_c - zone_c), house.shade_above_c + 1)
        path_c.append(zone_c)
    return _smoothed(np.array(path_c))


def _by_emitter_c(home: Home, record: HourlyRecord, used: Flags) -> Array:
    """Take from the flow what the emitter needs for its heat. a, b and c are fitted.

    T = T_flow − a ΔT(Q) − b dT_flow/dt − c
    """
    flow_c, heat_kw, read_c = map(_smoothed, (record.flow_c, record.heat_kw, record.zone_c))
    excess_k = home.steady_tank_temp_c(0.0, heat_kw)
    terms = np.column_stack([excess_k, np.diff(flow_c, prepend=flow_c[0]), np.ones(len(flow_c))])
    kept = used
    for _ in range(2):  # the second time without outliers, such as hours with closed valves
        zone_c = flow_c - terms @ np.linalg.lstsq(terms[kept], (flow_c - read_c)[kept])[0]
        kept = used & (np.abs(zone_c - read_c) <= _OUTLIER_STDS * _std((zone_c - read_c)[kept]))
    return np.asarray(zone_c)


def sun_on_sensor_k(record: HourlyRecord) -> tuple[float, float] | None:
    """Return a 95 % interval of what sun adds to the reading at once [K per kW/m²], if it shone.

    The reading's change is regressed on the irradiance's in that hour and in the one before, since
    a sample may be from the hour's very start. The two coefficients are added. The irradiance
    itself and the heat are regressors too, since the room sums those up.
    """
    zone_c, sun, heat_kw = (
        series[-_SUN_H - 2 :] for series in (record.zone_c, record.ghi_w_m2 / 1000, record.heat_kw)
    )
    rise = np.diff(sun)
    columns = np.diff(zone_c[1:]), rise[1:], rise[:-1], sun[2:] + sun[1:-1], heat_kw[1:-1]
    table = np.column_stack([*columns, np.ones(_SUN_H)])
    table = table[np.isfinite(table).all(axis=1)]
    if len(table) < _SUN_H / 2 or table[:, 1].std() < _MIN_SUN_STD:
        return None
    weights = np.linalg.pinv(table[:, 1:])
    residuals_k = table[:, 0] - table[:, 1:] @ weights @ table[:, 0]
    both = weights[0] + weights[1]
    sun_k, error_k = both @ table[:, 0], 2 * residuals_k.std() * np.linalg.norm(both)
    return float(sun_k - error_k), float(sun_k + error_k)


def _filled(values: Array) -> Array:
    rows = np.flatnonzero(np.isfinite(values))
    return (
        np.asarray(np.interp(np.arange(len(values)), rows, values[rows])) if len(rows) else values
    )


def _low_pass(values: Array, hours: float) -> Array:
    """A first-order lag, which starts from the mean of its first hours."""
    weights, start = np.exp(-np.arange(8 * hours) / hours), values[: math.ceil(hours)].mean()
    return np.asarray(start + np.convolve(values - start, weights / weights.sum())[: len(values)])


def _smoothed(values: Array) -> Array:
    return _low_pass(_low_pass(values, SMOOTHING_H), SMOOTHING_H)


def _std(errors: Array) -> float:
    return float(np.sqrt(np.mean(errors**2)))
