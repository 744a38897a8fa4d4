"""The plant's exogenous inputs: weather, occupants, schedules and sensor noise."""

from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from building import House
from building.grid_limits import NO_LIMIT_KW
from building.schedules import Schedules
from building.symbolic import Array
from building.time_windows import BLOCK_S, DAY_S, TICK_S, Integers, TimeGrid, forward_max
from plant_sim.occupants import occupancy, wind_loss_share
from plant_sim.onboard_control import ExternalSignals
from plant_sim.settings import PlantSpec, PowerProfile

TICKS_PER_DAY = DAY_S // TICK_S
_BLOCK_ROWS, _LOOK_BACK_ROWS = BLOCK_S // TICK_S, 2 * TICKS_PER_DAY
NOISY_SENSORS = ("zone_temp_c", "tank_temp_c", "outdoor_temp_c")
SENSOR_DECIMALS = 1
METER_DECIMALS = 2


class Disturbances:
    """The exogenous inputs for each tick, from the plant's start to the end of its weather.

    Random numbers are drawn day by day from the seed and the date, so a day is the same in every
    run that contains it, whatever the controller does.

    Parameters
    ----------
    spec
        The plant's definition.
    house
        The true house, whose gains may differ from those in `spec`.

    Attributes
    ----------
    first_tick
        The number of the first tick, counted from 1970.
    """

    def __init__(self, spec: PlantSpec, house: House):
        weather, self._detailed = spec.weather, spec.settings.model == "detailed"
        self._spec, self._house, self.first_tick = spec, house, spec.start_s // TICK_S
        self._rows = weather.end_s // TICK_S + 1 - self.first_tick
        stamps_s = weather.start_s + weather.step_s * np.arange(len(weather.temp_c))
        self._readings = (stamps_s.astype(float), np.array(weather.temp_c))
        self._last: tuple[int, dict[str, Array]] = -1, {}
        self._meters_kwh = {}
        for name in ("pv", "household"):
            if name in spec.profiles:
                kw = _held_kw(
                    spec.profiles[name], TICK_S * (self.first_tick + np.arange(self._rows))
                )
                self._meters_kwh[f"{name}_meter_kwh"] = np.append(0, np.cumsum(kw) * TICK_S / 3600)

    def between(self, first: int, end: int) -> dict[str, Array]:
        """Return the rows from `first` up to `end` of each of `plant_sim.dynamics.DISTURBANCES`."""
        number, offset = divmod(first, _BLOCK_ROWS)
        if number != self._last[0]:
            self._last = -1, {}  # or two would be in memory at once
            self._last = number, self._block(number)
        block, rest = self._last[1], (number + 1) * _BLOCK_ROWS
        rows = {name: values[offset : offset + end - first] for name, values in block.items()}
        if end <= rest:
            return rows
        return {n: np.concatenate([rows[n], more]) for n, more in self.between(rest, end).items()}

    def at(self, name: str, time_s: int) -> Any:
        """Return one of them in the tick that contains a time [UTC seconds]."""
        number, offset = divmod(row := self.row(time_s), _BLOCK_ROWS)
        if number != self._last[0]:
            self.between(row, row + 1)
        return self._last[1][name][offset]

    def _block(self, number: int) -> dict[str, Array]:
        """Work out one block, from early enough for what looks back."""
        spec, house, weather = self._spec, self._house, self._spec.weather
        first, lead = number * _BLOCK_ROWS, _LOOK_BACK_ROWS * bool(number)
        ticks = self.first_tick + np.arange(first - lead, min(first + _BLOCK_ROWS, self._rows))
        outdoor_c = np.interp((ticks + 0.5) * TICK_S, *self._readings)
        row = np.minimum(
            (ticks * TICK_S - weather.start_s) // weather.step_s, len(weather.temp_c) - 1
        )
        times_s, pump, none = ticks * TICK_S, spec.home.heat_pump, np.zeros(len(ticks))
        ghi_w_m2 = np.array(weather.ghi_w_m2)[row]
        internal_kw, solar_kw = house.gains_kw(spec.home.site, times_s, ghi_w_m2)
        settings, noise = spec.settings, np.zeros((len(ticks), len(NOISY_SENSORS)))
        leak_kw_k = bias_k = none
        if self._detailed:
            grid = TimeGrid.of(ZoneInfo(spec.timezone), int(times_s[0]), int(times_s[-1]) + TICK_S)
            activity, airing_k = occupancy(spec.seed, grid.local_s)
            internal_kw = house.internal_gains_kw * activity
            leak_kw_k = house.internal_gains_kw * airing_k
            leak_kw_k += house.heat_loss_kw_k * wind_loss_share(spec.seed, times_s)
            days = range(ticks[0] // TICKS_PER_DAY, ticks[-1] // TICKS_PER_DAY + 1)
            noise = np.vstack([_unit_noise(spec.seed, day) for day in days])
            noise = settings.sensor_noise_k * noise[ticks - days[0] * TICKS_PER_DAY]
            # The sun of the tick before, so that no reading shows what is still to come.
            sun = np.array(weather.ghi_w_m2)[np.append(row[0], row[:-1])] / 1000
            bias_k = settings.room_sensor_offset_k + settings.room_sensor_sun_k * sun
        kw = {name: _held_kw(profile, times_s) for name, profile in spec.profiles.items()}
        residual_kw = kw.get("household", none) - kw.get("pv", none)
        series = {
            "outdoor_temp_c": outdoor_c,
            "source_temp_c": pump.source_temp_c(outdoor_c, times_s),
            "gains_kw": internal_kw + solar_kw,
            "solar_kw": solar_kw,
            "leak_kw_k": leak_kw_k,
            "room_sensor_bias_k": bias_k,
            "draw_kw": kw.get("hot_water", none),
            "residual_load_kw": residual_kw,
            "noise_k": noise,
            **_external_signals(spec, times_s, residual_kw)._asdict(),
        }
        return {name: values[lead:] for name, values in series.items()}

    def row(self, time_s: int) -> int:
        """Return the row of the tick that contains a time [UTC seconds]."""
        return time_s // TICK_S - self.first_tick

    def outdoor_temp_at(self, time_s: int) -> float:
        """Return the true outdoor temperature, interpolated between readings [°C]."""
        return float(np.interp(time_s, *self._readings))

    def sensed(self, time_s: int, **true_temps_c: float) -> dict[str, float]:
        """Return the sensor readings for true temperatures [°C], by the names in `NOISY_SENSORS`.

        In the detailed plant they are noisy and rounded.
        """
        if not self._detailed:
            return true_temps_c
        noise_k = dict(zip(NOISY_SENSORS, self.at("noise_k", time_s).tolist(), strict=True))
        return {
            name: round(temp_c + noise_k[name], SENSOR_DECIMALS)
            for name, temp_c in true_temps_c.items()
        }

    def metered(self, kwh: float) -> float:
        """Round an energy to the resolution of the plant's meters [kWh]."""
        return round(kwh, METER_DECIMALS if self._detailed else 9)

    def meters_kwh(self, time_s: int) -> dict[str, float]:
        """Return the readings of the PV and household meters that the home has [kWh]."""
        row = self.row(time_s)
        return {name: self.metered(float(kwh[row])) for name, kwh in self._meters_kwh.items()}


def _held_kw(profile: PowerProfile, times_s: Integers) -> Array:
    rows = (times_s - profile.start_s) // profile.step_s
    return np.array(profile.kw).take(rows, mode="clip")


def _external_signals(spec: PlantSpec, times_s: Integers, household_kw: Array) -> ExternalSignals:
    home, comfort, count = spec.home, spec.comfort, len(times_s)
    schedules = Schedules.of(
        home, comfort, ZoneInfo(spec.timezone), int(times_s[0]), int(times_s[-1])
    )
    recent_min_c = -forward_max(-schedules.zone_min_c[::-1], _LOOK_BACK_ROWS)[::-1]
    return ExternalSignals(
        setback_k=comfort.highest_min_temp_c - schedules.warm_up_c()[:count],
        hot_water_target_c=home.hot_water.target_c(schedules.hot_water_early_min_c()[:count]),
        unit_limit_kw=schedules.unit_limit_kw[:count],
        spare_import_kw=np.maximum((home.grid.import_limit_kw or NO_LIMIT_KW) - household_kw, 0),
        cold_below_c=recent_min_c[:count],
    )


def _unit_noise(seed: int, day: int) -> Array:
    """Draw each sensor's standard normal noise, with a row for each tick of a day."""
    random = np.random.default_rng([seed, 1, day % 2**32])
    return random.standard_normal((TICKS_PER_DAY, len(NOISY_SENSORS)))
