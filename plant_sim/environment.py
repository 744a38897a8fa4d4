"""What acts on the plant from outside: weather, the people in the house, and sensor noise."""

import numpy as np

from building import House
from building.algebra import Array
from plant_sim.hardware import TICK_S
from plant_sim.settings import PlantSpec

TICKS_PER_DAY = 86_400 // TICK_S
SENSORS = ("zone_temp_c", "tank_temp_c", "outdoor_temp_c")
SENSOR_DECIMALS = 1

# Internal gains by the hour of UTC, before scaling to a mean of 1: a quiet night, a busy morning
# and a busier evening in central Europe.
_HABIT = np.repeat([0.6, 1.3, 0.8, 1.6, 0.8], [5, 3, 8, 5, 3])
DAILY_SPREAD = 0.25
HOURLY_SPREAD = 0.4


class Environment:
    """Weather and gains for each tick from the plant's start to the end of its weather.

    Random numbers are drawn day by day from the seed and the date, so a day is the same in every
    run that contains it, whatever the controller does.
    """

    def __init__(self, spec: PlantSpec, house: House):
        weather, self._detailed = spec.weather, spec.settings.model == "detailed"
        self.first_tick = spec.start_s // TICK_S
        ticks = np.arange(self.first_tick, weather.end_s // TICK_S + 1)
        stamps_s = weather.start_s + weather.step_s * np.arange(len(weather.temp_c))
        self._readings = (stamps_s.astype(float), np.array(weather.temp_c))
        self.outdoor_temp_c: Array = np.interp((ticks + 0.5) * TICK_S, *self._readings)
        row = np.minimum((ticks * TICK_S - weather.start_s) // weather.step_s, len(stamps_s) - 1)
        activity, noise = np.ones(len(ticks)), np.zeros((len(ticks), len(SENSORS)))
        if self._detailed:
            days = range(ticks[0] // TICKS_PER_DAY, ticks[-1] // TICKS_PER_DAY + 1)
            drawn = np.vstack([_draw_day(spec.seed, day) for day in days])
            drawn = drawn[ticks - days[0] * TICKS_PER_DAY]
            activity, noise = drawn[:, 0], drawn[:, 1:] * spec.settings.sensor_noise_k
        solar_kw = house.solar_gains_kw(np.array(weather.ghi_w_m2))[row]
        self.gains_kw: Array = house.internal_gains_kw * activity + solar_kw
        self._noise_k = noise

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


def _draw_day(seed: int, day: int) -> Array:
    """A row for each tick: the factor on the internal gains, then each sensor's unit noise."""
    random = np.random.default_rng([seed, 1, day % 2**32])
    daily = random.lognormal(-(DAILY_SPREAD**2) / 2, DAILY_SPREAD)
    hourly = random.lognormal(-(HOURLY_SPREAD**2) / 2, HOURLY_SPREAD, 24)
    activity = np.repeat(daily * hourly * _HABIT / _HABIT.mean(), TICKS_PER_DAY // 24)
    return np.column_stack([activity, random.standard_normal((TICKS_PER_DAY, len(SENSORS)))])
