"""Identification of the heat pump from its heat and electricity meters.

The model is that of `building.HeatPump`, with a factor f on the data sheet's COP::

    P = d P_running + (1 − d) P_standby + Q (1 − k (1 − x)) / (f COP_full)

Below its minimum output the unit cycles: it runs at that load x for the share d of the time.

A heating curve ties the flow temperature and the load to the weather, so a log cannot tell how the
COP depends on each. The trend over both temperatures therefore stays the data sheet's.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from building.heat_pump import HeatPump
from building.heating_curve import COLD_OUTDOOR_C, HeatingCurve
from building.home import Home
from building.hot_water import MIN_CHARGE_K
from building.identification.dataset import Dataset
from building.identification.regression import (
    NORMAL_95,
    ParameterEstimate,
    Prior,
    Regression,
    block_means,
    regress,
)
from building.symbolic import Array

_BLOCK_H = 3
_MIN_BLOCKS = 8
_PLAUSIBLE_FACTORS = (0.5, 2.0)
_MIN_METER_STEPS = 15
"""Rows are merged until a usual one holds this many of the heat meter's smallest increments."""
_MIN_SEEN_H = 4
"""A rest or a steady load must be seen for this long in all [h]."""
_DEAR_SHARE = 0.2
"""Running as such is dear if it draws this share of the usual power."""
_MIN_LOAD_SPAN = 0.1
_MAX_STANDBY_SHARE, _MAX_RUNNING_SHARE = 0.15, 0.7
"""Of the data sheet's input at full load. `HeatPump` accepts these with any plausible factor."""
_NUISANCES = {
    **dict.fromkeys(("source", "sink"), Prior(0.0, 0.05)),
    **dict.fromkeys(("frost", "cycling"), Prior(0.0, 0.1)),
}
"""How ln COP may depart from the sheet: over 10 K of source and of sink, by frost and by starts.

They are fitted so that weather and starts are not mistaken for the load, and are not kept.
"""
_FROSTING_C, _FROSTING_WIDTH_K = 2.0, 5.0
"""Air coils frost most around the A2 point of EN 14511."""
_ELEMENT_STDS = 4.0
_TOP_QUANTILE, _PLATEAU_WIDTH, _PLATEAU_SHARE, _PLATEAU_H = 0.96, 0.025, 0.08, 10
_MIN_SIZE_FACTOR = 0.5
"""A plateau below this share of the data sheet's capacity may be the minimum output."""
_SIZE_TOLERANCE = 0.07
_CHARGE_OVER_RISE = (1.0, 3.0)
"""A charge holds between these multiples of what would warm the whole tank as its sensor shows."""


@dataclass(frozen=True)
class HeatPumpFit:
    """The heat pump as its meters show it.

    Attributes
    ----------
    factor
        The factor f on the data sheet's COP, then the ends of its 95 % interval.
    part_load
        The estimates by their keys in `HeatPump`: `running_kw`, `standby_kw`, `part_load_gain`,
        and `min_modulation` if the data show another than the given one.
    size
        The capacity over the data sheet's, from `size_factor`.
    """

    factor: tuple[float, float, float]
    part_load: dict[str, ParameterEstimate]
    size: float

    @property
    def is_plausible(self) -> bool:
        """Whether the factor lies between 0.5 and 2."""
        return _PLAUSIBLE_FACTORS[0] < self.factor[0] < _PLAUSIBLE_FACTORS[1]

    def applied_to(self, pump: HeatPump) -> HeatPump | None:
        """Return the heat pump with a corrected data sheet, and no longer a named model.

        The result is None if it is implausible or physically impossible, which suggests a faulty
        meter.
        """
        if not self.is_plausible:
            return None
        changes = {name: round(estimate.value, 4) for name, estimate in self.part_load.items()}
        points = [
            point.model_dump() | {"cop": round(point.cop * self.factor[0], 3)}
            for point in pump.data_sheet
        ]
        sheet = {
            "model": None,
            "points": points,
            "scale": min(round(pump.scale * self.size, 3), 100) or pump.scale,
            "part_load": "typical" if pump.has_typical_defaults else pump.part_load,
        }
        with suppress(ValueError):
            return HeatPump(**pump.model_dump() | sheet | changes)
        return None


def _source_and_sink_c(dataset: Dataset, home: Home) -> tuple[Array, Array]:
    """Where the tank's temperature is not measured, a heating curve gives the sink's."""
    pump, room_c = home.heat_pump, float(np.nanmedian(dataset.zone_temp_c))
    if home.heats_air:
        source_c = pump.source_temp_c(dataset.outdoor_temp_c, dataset.times_s)
        return source_c, np.nan_to_num(dataset.mean_over_step(dataset.zone_temp_c), nan=room_c)
    sink_c = HeatingCurve.for_home(home, room_c, reserve_k=2.0).tank_temp_c(dataset.outdoor_temp_c)
    if dataset.tank_temp_c is not None:
        sensed_c = dataset.mean_over_step(dataset.tank_temp_c)
        sink_c = np.where(np.isnan(sensed_c), sink_c, sensed_c)
    return pump.source_temp_c(dataset.outdoor_temp_c, dataset.times_s), sink_c


def heat_by_data_sheet_kw(dataset: Dataset, electricity_kw: Array, home: Home) -> Array:
    """Estimate the heat from the electric power and the data sheet's COP [kW].

    Power beyond the compressor's at full load is attributed to the heating element.
    """
    temps_c = _source_and_sink_c(dataset, home)
    return np.asarray(home.heat_of_electricity_kw(*temps_c, electricity_kw))


def with_cooling(dataset: Dataset, electricity_kw: Array | None, home: Home) -> Dataset:
    """Return the dataset with a negative heat, by the electricity, in the steps of cooling.

    Those are where a controller says so, and else where the day's mean is above `cooling.above_c`.
    """
    if not home.heat_pump.cools:
        return dataset
    day = np.ones(min(dataset.rows_in(24), len(dataset)))
    outdoor_c, is_known = np.nan_to_num(dataset.outdoor_temp_c), np.isfinite(dataset.outdoor_temp_c)
    above_k = np.convolve((outdoor_c - home.cooling.above_c) * is_known, day)[: len(dataset)]
    cools = above_k > 0
    if dataset.cooled is not None and dataset.set_zone_temp_c is not None:
        cools = (dataset.cooled > 0.5) | (cools & np.isnan(dataset.set_zone_temp_c))
    cools &= dataset.heat_is_derived | ~(dataset.heat_kw > 0)
    source_c, sink_c = _source_and_sink_c(dataset, home)
    if dataset.tank_temp_c is None and not home.heats_air:
        sink_c = np.full(len(dataset), home.cooling.min_flow_c + 1)
    power_kw = np.nan if electricity_kw is None else electricity_kw
    power_kw = np.maximum(power_kw - home.heat_pump.part_load_values.standby_kw, 0)
    cooling_kw = power_kw / home.cooling.electricity_per_kw(home.heat_pump, source_c, sink_c)
    metered_kw = dataset.electricity_kw
    return replace(
        dataset,
        heat_kw=np.where(cools, -cooling_kw, dataset.heat_kw),
        electricity_kw=None if metered_kw is None else np.where(cools, np.nan, metered_kw),
    )


def hot_water_load_kw(dataset: Dataset, temps_c: Array, home: Home) -> tuple[Array, Array]:
    """Estimate the heat and the electric power for hot water from its tank's temperature [kW].

    The sensor shows when the tank is charged, but not the cold water beneath it. So the stated
    draws and the tank's loss are spread over the steps in proportion to the sensor's rise. What
    lies above the compressor's reach is the element's.

    Parameters
    ----------
    dataset, home
        The measurements, and the home that has the tank.
    temps_c
        The tank's temperature at the start of each step [°C]. Where it is missing, the load is
        taken to be the mean one.
    """
    tank, ends_c = home.hot_water, np.append(temps_c[1:], np.nan)
    rises_k = np.where(ends_c - temps_c < MIN_CHARGE_K, 0.0, ends_c - temps_c)
    seen_kw = tank.capacity_kwh_k * rises_k / dataset.step_h
    loss_kw = tank.loss_kw_k * (np.nanmean(temps_c) - home.tank.surroundings_temp_c)
    factor = (tank.kwh_per_day / 24 + loss_kw) / max(np.nanmean(seen_kw), 1e-9)
    heat_kw = seen_kw * np.clip(factor, *_CHARGE_OVER_RISE)
    beyond_k = np.clip(ends_c - tank.compressor_reach_c, 0, rises_k)
    element_kw = tank.capacity_kwh_k * beyond_k / dataset.step_h * (tank.heater_kw > 0)
    source_c = home.heat_pump.source_temp_c(dataset.outdoor_temp_c, dataset.times_s)
    sink_c = np.minimum((temps_c + ends_c) / 2, tank.compressor_reach_c) + tank.coil_k
    per_heat = home.heat_pump.input_above_standby(source_c, sink_c, min_load=1.0)
    power_kw = (heat_kw - element_kw) * per_heat + element_kw
    return (
        np.nan_to_num(heat_kw, nan=np.nanmean(heat_kw)),
        np.nan_to_num(power_kw, nan=np.nanmean(power_kw)),
    )


def predicted_electricity_kw(dataset: Dataset, home: Home) -> Array:
    """Predict the mean electric power in each step from its heat and temperatures [kW].

    In a step with less heat than the minimum output, the unit runs at that output for part of the
    time and rests otherwise. With more, it runs throughout. Heat beyond the capacity is the heating
    element's, if there is one.
    """
    pump, temps_c = home.heat_pump, _source_and_sink_c(dataset, home)
    heat_kw = np.maximum(dataset.heat_kw, 0)
    element_kw = np.clip(
        heat_kw - pump.capacity_kw(*temps_c), 0, home.heater.efficiency * home.heater.power_kw
    )
    pump_kw = pump.power_kw(*temps_c, heat_kw - element_kw, pump.least_share)
    if pump.cools:
        pump_kw -= dataset.heat_kw.clip(max=0) * home.cooling.electricity_per_kw(pump, *temps_c)
    return np.asarray(pump_kw + element_kw / home.heater.efficiency)


class _PowerModel:
    """The metered and the modelled electric power, as means over blocks of three hours."""

    def __init__(self, dataset: Dataset, home: Home, pump: HeatPump):
        assert dataset.electricity_kw is not None
        temps_c = _source_and_sink_c(dataset, home)
        self._heat_kw = dataset.heat_kw
        self._source_k, self._sink_k = (temp_c - np.nanmean(temp_c) for temp_c in temps_c)
        self._full_kw = pump.full_load_kw(*temps_c)
        frosting = np.exp(-(((temps_c[0] - _FROSTING_C) / _FROSTING_WIDTH_K) ** 2))
        self._frosting = frosting * (pump.source == "air")
        is_used = np.isfinite(self._heat_kw + dataset.electricity_kw + self._full_kw)
        if home.heater.power_kw:
            has_element = self._heat_kw > (1 + _SIZE_TOLERANCE) * pump.capacity_kw(*temps_c)
            if has_element.sum() < 0.75 * (self._heat_kw > 0).sum():  # else the sheet is too small
                is_used &= ~has_element
        rows = dataset.rows_in(_BLOCK_H)
        all_means = block_means(is_used, rows)
        heats_kw = all_means(self._heat_kw)
        is_loaded = heats_kw > 0.03 * heats_kw.max(initial=0)
        is_loaded &= all_means(dataset.electricity_kw) > 0
        self._means: Callable[[Array], Array] = lambda values: all_means(values)[is_loaded]
        self.metered_kw = self._means(dataset.electricity_kw)
        loads = self._means(self._heat_kw / self._full_kw)
        self.highest_load = min(float(np.quantile(loads, _TOP_QUANTILE)), 1) if len(loads) else 0

        @cache
        def per_heat(gain: float) -> Array:
            """The gain also converts a sheet's part-load points to full load."""
            with suppress(ValueError):
                changed = pump.model_copy(update={"part_load_gain": gain})
                return np.asarray(changed.electricity_per_heat(*temps_c, 1.0))
            return np.asarray(pump.electricity_per_heat(*temps_c, 1.0))

        self._per_heat = per_heat

    def parts_kw(self, values: Mapping[str, float]) -> tuple[Array, Array]:
        """Return the power of the auxiliaries, and that of the compressor."""
        gain, share = values["part_load_gain"], np.maximum(self._heat_kw / self._full_kw, 0)
        load = np.clip(share, max(values["min_modulation"], 1e-3), 1)
        duty = np.minimum(share / load, 1)
        log_cop = (
            values["level"] - values["frost"] * self._frosting - values["cycling"] * (1 - duty)
        )
        log_cop = log_cop + (values["source"] * self._source_k + values["sink"] * self._sink_k) / 10
        per_heat = self._per_heat(gain) * (1 - gain * (1 - load)) * np.exp(-log_cop)
        auxiliary_kw = duty * values["running_kw"] + (1 - duty) * values["standby_kw"]
        return self._means(auxiliary_kw), self._means(self._heat_kw * per_heat)

    def residuals_kw(self, values: Mapping[str, float]) -> Array:
        return np.asarray(self.metered_kw - np.sum(self.parts_kw(values), axis=0))


def fit_heat_pump(dataset: Dataset, home: Home) -> HeatPumpFit | None:
    """Fit the COP's level, the part-load behaviour and the standing draw.

    The regression is robust, so blocks in which a heating element ran have little weight. A
    parameter keeps its given value unless the data determine another. Last, the COP's factor is
    set so that the model without the nuisance terms draws the metered total.

    Returns
    -------
    HeatPumpFit or None
        None without an electricity meter, or with too few hours under load.
    """
    if dataset.electricity_kw is None:
        return None
    size = size_factor(dataset, home)
    pump = home.heat_pump.model_copy(update={"scale": size * home.heat_pump.scale})
    model = _PowerModel(_beyond_the_meters_resolution(dataset), home, pump)
    if len(model.metered_kw) < _MIN_BLOCKS:
        return None
    given = pump.part_load_values
    input_kw = pump.rated_kw * float(pump.performance_map.input_per_heat(2.0, 35.0))
    usual_kw = float(model.metered_kw.mean())
    standby = _standby_kw(dataset, given.standby_kw, _MAX_STANDBY_SHARE * input_kw)
    most_kw = max(_MAX_RUNNING_SHARE * input_kw, given.running_kw)
    # Start-up losses alone look like a lower minimum.
    loads, seen = _steady_loads(dataset, home, pump), dataset.rows_in(_MIN_SEEN_H)
    lowest = float(loads[seen - 1]) if len(loads) >= seen else 1.0
    least_share = 0.0 if lowest < 0.85 * pump.least_share else pump.least_share
    # Each has its prior, and the error that remains with any amount of data. A slope or an
    # intercept over the load has more of it, the narrower the range of loads that the log shows.
    # Where running is known to be dear, it runs briefly at full load, which looks like a low load.
    is_dear = given.running_kw >= _DEAR_SHARE * usual_kw
    span = max(model.highest_load - (lowest if is_dear else least_share), _MIN_LOAD_SPAN)
    shape = {
        "part_load_gain": (Prior(given.gain, 0.15, -0.5, 0.5), 0.05 / span),
        "running_kw": (
            Prior(given.running_kw, 0.4 * usual_kw, 0.0, most_kw),
            0.02 * usual_kw / span,
        ),
        "min_modulation": (Prior(pump.least_share, 0.2, least_share, 1.0), 0.015),
    }
    held = {"standby_kw": standby.value} | {name: prior.mean for name, (prior, _) in shape.items()}
    free = dict.fromkeys(shape if pump.least_share < 0.99 else ())

    def fitted() -> Regression:
        priors = {"level": Prior(0.0, 0.5), **_NUISANCES, **{n: shape[n][0] for n in free}}
        return regress(
            lambda values: model.residuals_kw(held | values),
            priors,
            0.005 * usual_kw,
            24 // _BLOCK_H,
        )

    full = found = fitted()
    estimates = {"standby_kw": standby}
    for name, (prior, model_std) in shape.items():
        estimates[name] = _estimate(full, name, prior, model_std)
        # The minimum output shows only where running as such costs much power.
        is_cheap = found.values.get("running_kw", 0) < _DEAR_SHARE * usual_kw
        is_hidden = name == "min_modulation" and is_cheap
        estimate = _estimate(found, name, prior, model_std)
        if name in free and (is_hidden or not estimate.determined or estimate.holds(prior.mean)):
            del free[name]
            found = fitted()
    values = held | found.values
    estimates = {
        name: replace(
            e, value=values[name], low=min(e.low, values[name]), high=max(e.high, values[name])
        )
        for name, e in estimates.items()
    }
    if "min_modulation" not in free or not estimates["min_modulation"].determined:
        values["min_modulation"] = pump.least_share
        del estimates["min_modulation"]
    is_compressor = np.abs(model.residuals_kw(values)) < max(
        _ELEMENT_STDS * found.residual_std, 0.15 * usual_kw
    )
    auxiliary_kw, compressor_kw = model.parts_kw(
        values | dict.fromkeys(("level", *_NUISANCES), 0.0)
    )
    left_kw = max(float((model.metered_kw - auxiliary_kw)[is_compressor].sum()), 1e-9)
    factor = float(compressor_kw[is_compressor].sum()) / left_kw
    spread = float(np.exp(NORMAL_95 * full.stds["level"]))
    return HeatPumpFit((factor, factor / spread, factor * spread), estimates, size)


def _estimate(found: Regression, name: str, prior: Prior, model_std: float) -> ParameterEstimate:
    """A parameter is determined if the data have halved the width of its prior."""
    value, half_width = prior.mean, NORMAL_95 * prior.std
    interval = value, value - half_width, value + half_width
    if name in found.values:
        interval = found.interval(name, model_std)
    value, low, high = np.clip(interval, prior.low, prior.high).tolist()
    std = float(np.hypot(found.stds.get(name, np.inf), model_std))
    return ParameterEstimate(value, low, high, std < prior.std / 2)


def _steady_loads(dataset: Dataset, home: Home, pump: HeatPump) -> Array:
    """Return the loads of the rows in which it ran as in both neighbours, in rising order."""
    loads = dataset.heat_kw / pump.full_load_kw(*_source_and_sink_c(dataset, home))
    is_level = (np.abs(np.diff(loads)) < 0.1 * loads[1:]) & (loads[1:] > 0.02)
    return np.sort(loads[1:-1][is_level[1:] & is_level[:-1]])


def _beyond_the_meters_resolution(dataset: Dataset) -> Dataset:
    """Merge rows, because a meter that counts in coarse steps looks like a unit that cycles."""
    heat_kw = dataset.heat_kw[dataset.heat_kw > 1e-6]
    if len(levels := np.unique(np.append(heat_kw.round(5), 0))) < 2:
        return dataset
    rows = _MIN_METER_STEPS * float(np.diff(levels).min() / np.nanmean(np.abs(dataset.heat_kw)))
    return dataset.coarsened(min(max(round(rows), 1), dataset.rows_in(_BLOCK_H)))


def _standby_kw(dataset: Dataset, given_kw: float, most_kw: float) -> ParameterEstimate:
    """Average the power over the hours without heat, away from any start or stop."""
    assert dataset.electricity_kw is not None
    is_still = np.abs(dataset.heat_kw) < 1e-3
    rests = is_still & np.append(False, is_still[:-1]) & np.append(is_still[1:], False)
    rests &= np.isfinite(dataset.electricity_kw)
    hours_kw = block_means(rests, dataset.rows_in(1))(dataset.electricity_kw)
    hours_kw = hours_kw[(hours_kw >= 0) & (hours_kw <= most_kw)]  # more is an unlogged run
    if len(hours_kw) * max(dataset.step_h, 1) < _MIN_SEEN_H:
        return ParameterEstimate(given_kw, 0.0, max(most_kw, given_kw), False)
    value = float(hours_kw.mean())
    half_width = NORMAL_95 * float(hours_kw.std()) / len(hours_kw) ** 0.5 + 0.001
    is_known = half_width < max(value / 2, 0.01)
    return ParameterEstimate(value, max(value - half_width, 0), value + half_width, is_known)


def size_factor(dataset: Dataset, home: Home) -> float:
    """Estimate the compressor's capacity over the data sheet's, or return 1 if it does not show.

    A unit that is often at full load leaves a plateau in the distribution of its load. Without an
    electricity meter, that cannot be told apart from the heating element's output.
    """
    if dataset.electricity_kw is None:
        return 1.0
    temps_c, pump = _source_and_sink_c(dataset, home), home.heat_pump
    is_compressor = (
        dataset.heat_kw * pump.electricity_per_heat(*temps_c) > 0.75 * dataset.electricity_kw
    )
    loads = (dataset.heat_kw / pump.capacity_kw(*temps_c))[is_compressor]
    if not len(loads := loads[loads > pump.min_modulation / 2]):
        return 1.0
    top = float(np.quantile(loads, _TOP_QUANTILE))
    level = np.abs(loads / top - 1) < _PLATEAU_WIDTH
    is_plateau = level.mean() > _PLATEAU_SHARE and level.sum() * dataset.step_h >= _PLATEAU_H
    return top if is_plateau and top > _MIN_SIZE_FACTOR and abs(top - 1) > _SIZE_TOLERANCE else 1.0


def large_enough(dataset: Dataset, home: Home) -> HeatPump:
    """Return the home's heat pump, scaled up to the log's heat and to the house's design load.

    This is for a unit whose data sheet is not known.
    """
    pump, hourly = home.heat_pump, dataset.coarsened(dataset.rows_in(1))
    loads = hourly.heat_kw / pump.capacity_kw(*_source_and_sink_c(hourly, home))
    design_kw = home.house.steady_heat_kw(20.0, COLD_OUTDOOR_C)
    source_c = COLD_OUTDOOR_C if pump.source == "air" else 0.0
    factor = np.fmax(np.nanquantile(loads, 0.99), design_kw / pump.full_load_kw(source_c, 35.0))
    if factor < 1 + _SIZE_TOLERANCE:
        return pump
    return pump.model_copy(update={"scale": min(round(float(factor * pump.scale), 2), 100)})


def identified_heat_pump(dataset: Dataset, home: Home) -> tuple[HeatPump, HeatPumpFit | None]:
    """Return the heat pump as the meters show it, and the fit.

    If the fit is missing or implausible, the heat pump is the home's own, unchanged.
    """
    found = fit_heat_pump(dataset, home)
    return (found and found.applied_to(home.heat_pump)) or home.heat_pump, found
