"""What acts on the plant from outside: weather, the people in the house, and sensor noise."""

from zoneinfo import ZoneInfo

import numpy as np

from building import House
from building.grid_limits import NO_LIMIT_KW
from building.schedules import Schedules
from building.symbolic import Array
from building.time_windows import TICK_S, Integers, forward_max
from plant_sim.onboard_control import ExternalSignals
from plant_sim.settings import PlantSpec, PowerProfile

TICKS_PER_DAY = 86_400 // TICK_S
SENSORS = ("zone_temp_c", "tank_temp_c", "outdoor_temp_c")
SENSOR_DECIMALS = 1
METER_DECIMALS = 2

# Internal gains by the hour of UTC, before scaling to a mean of 1: a quiet night, a busy morning
# and a busier evening in central Europe.
_HABIT = np.repeat([0.6, 1.3, 0.8, 1.6, 0.8], [5, 3, 8, 5, 3])
DAILY_SPREAD = 0.25
HOURLY_SPREAD = 0.4


class Disturbances:
    """All that the plant does not decide, for each tick from its start to the end of its weather.

    Random numbers are drawn day by day from the seed and the date, so a day is the same in every
    run that contains it, whatever the controller does.
    """

    def __init__(self, spec: PlantSpec, house: House):
        weather, self._detailed = spec.weather, spec.settings.model == "detailed"
        self.first_tick = spec.start_s // TICK_S
        ticks = np.arange(self.first_tick, weather.end_s // TICK_S + 1)
        stamps_s = weather.start_s + weather.step_s * np.arange(len(weather.temp_c))
        self._readings = (stamps_s.astype(float), np.array(weather.temp_c))
        outdoor_c = np.interp((ticks + 0.5) * TICK_S, *self._readings)
        row = np.minimum((ticks * TICK_S - weather.start_s) // weather.step_s, len(stamps_s) - 1)
        activity, noise = np.ones(len(ticks)), np.zeros((len(ticks), len(SENSORS)))
        if self._detailed:
            days = range(ticks[0] // TICKS_PER_DAY, ticks[-1] // TICKS_PER_DAY + 1)
            drawn = np.vstack([_draw_day(spec.seed, day) for day in days])
            drawn = drawn[ticks - days[0] * TICKS_PER_DAY]
            activity, noise = drawn[:, 0], drawn[:, 1:] * spec.settings.sensor_noise_k
        solar_kw = house.solar_gains_kw(np.array(weather.ghi_w_m2))[row]
        self._noise_k = noise
        times_s, pump = ticks * TICK_S, spec.home.heat_pump
        kw = {name: _held_kw(profile, times_s) for name, profile in spec.profiles.items()}
        none = np.zeros(len(ticks))
        self.series: dict[str, Array] = {
            "outdoor_temp_c": outdoor_c,
            "source_temp_c": pump.source_temp_c(outdoor_c, times_s),
            "gains_kw": house.internal_gains_kw * activity + solar_kw,
            "draw_kw": kw.get("hot_water", none),
            **_wiring(spec, times_s, kw.get("household", none) - kw.get("pv", none))._asdict(),
        }
        self._meters_kwh = {
            f"{name}_meter_kwh": np.concatenate([[0], np.cumsum(kw[name]) * TICK_S / 3600])
            for name in ("pv", "household")
            if name in kw
        }

    def row(self, time_s: int) -> int:
        """Where the tick that contains a time stands in the arrays."""
        return time_s // TICK_S - self.first_tick

    def outdoor_temp_at(self, time_s: int) -> float:
        return float(np.interp(time_s, *self._readings))

    def sensed(self, time_s: int, **true_temps_c: float) -> dict[str, float]:
        """What the sensors show for these temperatures."""
        if not self._detailed:
            return true_temps_c
        noise_k = dict(zip(SENSORS, self._noise_k[self.row(time_s)].tolist(), strict=True))
        return {
            name: round(temp_c + noise_k[name], SENSOR_DECIMALS)
            for name, temp_c in true_temps_c.items()
        }

    def metered(self, kwh: float) -> float:
        return round(kwh, METER_DECIMALS if self._detailed else 9)

    def meters_kwh(self, time_s: int) -> dict[str, float]:
        """What the meters of PV and household show."""
        row = self.row(time_s)
        return {name: self.metered(float(kwh[row])) for name, kwh in self._meters_kwh.items()}


def _held_kw(profile: PowerProfile, times_s: Integers) -> Array:
    rows = (times_s - profile.start_s) // profile.step_s
    return np.array(profile.kw).take(rows, mode="clip")


def _wiring(spec: PlantSpec, times_s: Integers, household_kw: Array) -> ExternalSignals:
    home, comfort, count = spec.home, spec.comfort, len(times_s)
    agenda = Schedules.of(home, comfort, ZoneInfo(spec.timezone), int(times_s[0]), int(times_s[-1]))
    lately_c = -forward_max(-agenda.zone_min_c[::-1], 2 * TICKS_PER_DAY)[::-1]
    return ExternalSignals(
        setback_k=comfort.highest_min_temp_c - agenda.warm_up_c()[:count],
        hot_water_target_c=home.hot_water.target_c(agenda.hot_water_soon_c()[:count]),
        unit_limit_kw=agenda.unit_limit_kw[:count],
        spare_import_kw=np.maximum((home.grid.import_limit_kw or NO_LIMIT_KW) - household_kw, 0),
        cold_below_c=lately_c[:count],
    )


def _draw_day(seed: int, day: int) -> Array:
    """A row for each tick: the factor on the internal gains, then each sensor's unit noise."""
    random = np.random.default_rng([seed, 1, day % 2**32])
    daily = random.lognormal(-(DAILY_SPREAD**2) / 2, DAILY_SPREAD)
    hourly = random.lognormal(-(HOURLY_SPREAD**2) / 2, HOURLY_SPREAD, 24)
    activity = np.repeat(daily * hourly * _HABIT / _HABIT.mean(), TICKS_PER_DAY // 24)
    return np.column_stack([activity, random.standard_normal((TICKS_PER_DAY, len(SENSORS)))])
