"""Estimate a drift of the room's sensor, and the sun on it, from the filter's innovations.

The filter is linear in the readings. So each kind of error leaves its own signature in the
innovations, and weighted least squares gives its size and standard error. The signatures of wrong
parameters are fitted with them, so that an error of the model is not taken for the sensor's.

Over days, the flow's temperature tells more by the emitter's own balance. The filter takes the
flow's errors for white, and has little left of a sensor that cycles with the compressor.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from building import Home
from building.house import APERTURES
from building.identification.dataset import Dataset
from building.identification.heat_source import heat_by_data_sheet_kw
from building.identification.kalman import KalmanFilter
from building.identification.parameters import LOSS, irradiance_w_m2, values_of
from building.symbolic import Array, lagged
from forecast.series import HOUR_S
from heatshift.control.billing import QUARTER_S
from heatshift.service.store.history import History, SeriesName

TRIAL_H, CALIBRATION_H = 72, 336
"""The readings of the last hours [h] are on trial, and those before calibrate the model."""
LAG_H = 4
"""The records may end this long ago [h], as behind a meter that lags."""
_MIN_CALIBRATION_H = (24, 72)
"""For a trial of hours, and for one of days, which the walls' unknown start would mislead."""
_MIN_COLDER_K = 5.0
_PARAMETERS = (
    *(LOSS, "house.capacity_kwh_k", "house.wall_capacity_kwh_k", "emitter.capacity_kwh_k"),
    *("emitter.to_zone_kw_k", *(f"house.{key}" for key in APERTURES)),
)
_PARAMETER_STD, _STEP = 0.4, 0.1
"""The parameters' relative error, and the relative change that gives their signatures."""
_RAMP_STD_K, _OFFSET_STD_K, _SUN_STD_K = 2.0, 3.0, 10.0
"""The priors of each stretch of a drift, of a lasting offset, and of each spell of sun."""
_SUN_H, _TODAY_H = 48, 8
_SMOOTHING_H, _OUTLIER_STDS = 3.5, 3.0
"""The emitter's balance is drawn behind two lags of this time [h], in which the cycles even out."""
_UNSEEN_K = (0.2, 2.0)
"""It is further off than its residuals by the first [K], and by the second over its days."""
_BATCH_H, _PRIOR_H = 12, 24
"""A sensor's weight follows from its residuals' sums over the first [h], as they are correlated.

The fitted noise counts as much as the second does of those.
"""


class SensorError(NamedTuple):
    """How much the room's sensor reads too high, each with its standard error.

    `drift_k` has come on since the calibration [K]. `sun_k` was added in full sun in the last
    two days, and `today_k` in the last hours [K per kW/m²].
    """

    drift_k: float
    drift_std_k: float
    sun_k: float
    sun_std_k: float
    today_k: float = 0.0
    today_std_k: float = 0.0


def hourly_dataset(history: History, home: Home, now_s: int, trial_h: int) -> Dataset:
    """Return the calibration and the trial. A reading is the mean around its hour's start."""
    end_s = now_s // HOUR_S * HOUR_S
    start_s = end_s - HOUR_S * (CALIBRATION_H + trial_h)

    def quarters(name: SeriesName, early_s: int = 0) -> Array:
        return history.get(name, np.arange(start_s, end_s, QUARTER_S) - early_s).reshape(-1, 4)

    def reading_c(name: SeriesName) -> Array:
        return np.asarray(np.ma.masked_invalid(quarters(name, QUARTER_S)).mean(1).filled(np.nan))

    outdoor_c, issued_c, ghi_w_m2 = (
        quarters(name)[:, 0] for name in ("outdoor_temp_c", "issued_temp_c", "issued_ghi_w_m2")
    )
    usual_kw = home.has_hot_water * home.hot_water.kwh_per_day / 24
    dataset = Dataset(
        start_s=start_s,
        step_s=HOUR_S,
        zone_temp_c=(zone_c := reading_c("zone_temp_c")),
        # People then shade and air, which must not pass for the house's usual loss.
        disturbed=1.0
        * (zone_c > home.house.shade_above_c)
        * (np.arange(len(zone_c)) < CALIBRATION_H),
        tank_temp_c=reading_c("tank_temp_c"),
        outdoor_temp_c=np.where(np.isnan(outdoor_c), issued_c, outdoor_c),
        ghi_w_m2=np.nan_to_num(ghi_w_m2),
        heat_kw=quarters("heat_kwh").sum(1)
        - np.nan_to_num(quarters("hot_water_kwh").sum(1), nan=usual_kw),
    )
    if np.isnan(dataset.heat_kw).all() and np.isfinite(zone_c).any() and not home.burns_fuel:
        electricity_kw = quarters("electricity_kwh").sum(1)
        dataset.heat_kw[:] = heat_by_data_sheet_kw(dataset, electricity_kw, home) - usual_kw
    if home.heat_pump.cools:  # on a warm day the electricity may have cooled
        dataset.heat_kw[dataset.outdoor_temp_c > home.cooling.above_c - _MIN_COLDER_K] = np.nan
    return dataset


def sensor_error(dataset: Dataset, home: Home, trial_h: int = TRIAL_H) -> SensorError | None:
    """Fit the errors of the last `trial_h`. None if the records are too few, or need no heat."""
    is_telling = dataset.is_complete & (
        dataset.zone_temp_c - dataset.outdoor_temp_c > _MIN_COLDER_K
    )
    least_h = _MIN_CALIBRATION_H[is_slow := trial_h >= TRIAL_H]
    calibrating, is_sparse = np.flatnonzero(is_telling)[:least_h], is_telling[-24:].mean() < 0.5
    if len(calibrating) < least_h or not is_telling[-LAG_H - 2 :].any() or (is_slow and is_sparse):
        return None
    dataset, trial_h = dataset[calibrating[0] :], min(trial_h, len(dataset) - calibrating[-1])
    age_h, ghi_w_m2 = np.arange(len(dataset))[::-1], irradiance_w_m2(dataset, home)
    # A drift is made of ramps, each twice as long as the next.
    knots_h = trial_h / 2.0 ** np.arange(max(round(np.log2(trial_h / TRIAL_H)), 0) + 2)
    ramps = [np.interp(age_h, ages_h, [1, 0]) for ages_h in pairwise([0, *knots_h[::-1]])]
    sun_k = _SUN_STD_K * (ghi_w_m2 + np.roll(ghi_w_m2, 1)) / 2000
    suns_k = sun_k * np.array([age_h < _SUN_H, age_h < _TODAY_H, age_h >= _SUN_H])
    sizes, covariance = _fit(
        replace(dataset, tank_temp_c=None) if is_slow else dataset,
        home,
        np.vstack([_RAMP_STD_K * np.array(ramps), suns_k, _OFFSET_STD_K + 0 * sun_k]),
    )
    drift, sun, today = slice(len(ramps)), len(ramps), slice(len(ramps), len(ramps) + 2)
    drifts = [(_RAMP_STD_K * sizes[drift].sum(), _RAMP_STD_K**2 * covariance[drift, drift].sum())]
    if is_slow:
        shaded_c = dataset.zone_temp_c - sizes[sun : sun + 3] @ suns_k
        drifts += _drift_by_emitter(replace(dataset, zone_temp_c=shaded_c), home, trial_h)
    drifts_k, variances_k2 = np.transpose(drifts)
    drift_k = np.average(drifts_k, weights=1 / variances_k2)
    # A wrong heat moves the two in opposite ways, so their discord widens the error (Birge ratio).
    discord = max(((drifts_k - drift_k) ** 2 / variances_k2).sum(), 1)
    return SensorError(
        float(drift_k),
        float((discord / (1 / variances_k2).sum()) ** 0.5),
        _SUN_STD_K * float(sizes[sun]),
        _SUN_STD_K * float(covariance[sun, sun] ** 0.5),
        _SUN_STD_K * float(sizes[today].sum()),
        _SUN_STD_K * float(covariance[today, today].sum() ** 0.5),
    )


def _drift_by_emitter(dataset: Dataset, home: Home, trial_h: int) -> list[tuple[float, float]]:
    """Return the drift [K] and its variance, if the flow is read. a to e are calibrated.

    T_room = T_flow − a ΔT(Q) − b dT_flow/dt − c dQ/dt − d |Q − Q an hour ago| − e
    """
    unit = home.unit
    has_thermostat = unit.room_control == "thermostat" and home.has_buffer
    if dataset.tank_temp_c is None or (has_thermostat and "zone_temp_c" in unit.taken_fields):
        return []  # behind a thermostat that we close, a warm buffer tells nothing
    flow_c, read_c = ((c[:-1] + c[1:]) / 2 for c in (dataset.tank_temp_c, dataset.zone_temp_c))
    hourly = np.array([flow_c, read_c, dataset.heat_kw[:-1]])
    is_known = np.isfinite(hourly).all(axis=0)
    is_old = (np.arange(len(is_known)) < len(is_known) - trial_h)[is_known]
    if is_old.sum() < _MIN_CALIBRATION_H[0] or not is_known[-LAG_H - 2 :].any():
        return []
    flow_c, read_c, heat_kw = map(_smoothed, hourly[:, is_known])
    rises = np.diff([flow_c, heat_kw], prepend=[flow_c[:1], heat_kw[:1]])
    ripple_kw = _smoothed(abs(np.diff(hourly[2, is_known], prepend=heat_kw[0])))
    terms = np.column_stack(
        [home.steady_tank_temp_c(0.0, heat_kw), *rises, ripple_kw, np.ones(len(flow_c))]
    )
    kept = is_old
    for _ in range(2):  # the second time without outliers, such as hours with closed valves
        inverse = np.linalg.pinv(terms[kept])
        errors_k = terms @ (inverse @ (flow_c - read_c)[kept]) - (flow_c - read_c)
        kept = is_old & (errors_k**2 <= _OUTLIER_STDS**2 * np.mean(errors_k[kept] ** 2))
    # Far from the calibration's loads it knows less. Its hours are correlated by the lags.
    leverage = 8 * _SMOOTHING_H * ((terms[-1] @ inverse) ** 2).sum()
    variance_k2 = np.mean(errors_k[is_old] ** 2) * (1 + leverage)
    variance_k2 += _UNSEEN_K[0] ** 2 + (24 * _UNSEEN_K[1] / is_old.sum()) ** 2
    if has_thermostat or unit.room_control == "valves":
        variance_k2 *= 4  # they may throttle more than they did in the calibration
    return [(errors_k[-1], variance_k2)]


def _smoothed(values: Array) -> Array:
    start = float(values[:12].mean())
    return lagged(lagged(values, 1 / _SMOOTHING_H, start), 1 / _SMOOTHING_H, start)


def _fit(dataset: Dataset, home: Home, errors_k: Array) -> tuple[Array, Array]:
    """Return the factors on some errors of the reading, and their covariance. Priors are 0 ± 1."""
    values, kalman, count = values_of(home), KalmanFilter(dataset, home), len(errors_k)
    changed = [values | {name: values[name] * (1 + _STEP)} for name in _PARAMETERS if values[name]]
    errors_k = np.pad(errors_k, [(0, len(changed) + 1), (0, 0)])
    result = kalman([*[values] * count, *changed, values], errors_k)
    scaled = result.errors_k / np.sqrt(result.variances_k2[..., -1:]) * kalman.is_scored[..., None]
    innovations, signatures = scaled[..., -1], scaled[..., -1:] - scaled[..., :-1]
    signatures[..., count:] *= _PARAMETER_STD / _STEP
    weights, batches = np.ones(2), np.arange(0, len(dataset), _BATCH_H)
    for _ in range(3):
        weighted = signatures * weights[:, None]
        information = np.einsum("rsi,rsj->ij", weighted, signatures)
        covariance = np.linalg.inv(information + np.eye(len(information)))
        sizes = covariance @ np.einsum("rsi,rs->i", weighted, innovations)
        sums = np.add.reduceat(innovations - signatures @ sizes, batches)
        weights = (kalman.is_scored.sum(axis=0) + _PRIOR_H) / ((sums**2).sum(axis=0) + _PRIOR_H)
    return sizes, covariance
