"""What all households share: prices, weather, and the shapes of their needs."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from building.algebra import Array
from building.schedule import DAY_S, TICK_S, Flags
from forecast.publication import Publication
from forecast.series import HOUR_S, Integers
from heatshift.data.habits import typical_profiles
from heatshift.data.heat_profiles import heat_profile
from heatshift.planning.fleet.settings import Fleet, FleetScenario
from heatshift.planning.setting import Setting


@dataclass(frozen=True)
class Area:
    fleet: Fleet
    seed: int
    start_s: int
    step_s: int
    spot_per_kwh: Array
    is_cheap: Flags
    is_foreseen: bool
    """Whether the rule knows the day's own surplus and demand, or only yesterday's."""
    pv_kw: Array
    """Of a kWp."""
    heating_kw: Array
    """Of a kWh a year."""
    cop: Array
    """A row for the water tank, and one for the buffer."""
    profiles: Array
    """Of electricity and of hot water, for each local day and step of it. Their mean is near 1."""
    day: Integers
    step_of_day: Integers

    @classmethod
    def of(cls, scenario: FleetScenario, setting: Setting) -> Self:
        fleet, span, weather = scenario.fleet, setting.span, setting.weather
        ticks, spot = span.step_s // TICK_S, setting.by_step(setting.spot_per_kwh)
        days, day = np.unique(setting.calendar.day[::ticks], return_inverse=True)
        profiles = np.array(
            [typical_profiles(use, days, weather) for use in ("household", "hot_water")]
        )
        is_foreseen = scenario.forecast.foresight == "perfect"
        publication = None if is_foreseen else scenario.tariff.publication(scenario.site.zone)
        mean = mean_ahead(spot, span.start_s, span.step_s, publication)
        bands_c = fleet.heat_pump_water_c, fleet.heat_pump_buffer_c
        heating = heat_profile("efh", weather.temp_c, span, scenario.site, with_hot_water=False)
        return cls(
            *(fleet, scenario.seed, span.start_s, span.step_s, spot),
            spot <= fleet.price_threshold * mean,
            is_foreseen,
            setting.pv_kw_per_kwp(scenario),
            setting.by_step(heating),
            np.array([setting.cop(scenario.heat_pump, sum(band) / 2) for band in bands_c]),
            profiles.reshape(2, len(days), -1, ticks).mean(axis=3),
            day,
            setting.calendar.local_s[::ticks] % DAY_S // span.step_s,
        )

    @property
    def step_h(self) -> float:
        return self.step_s / HOUR_S

    def days(self) -> list[slice]:
        """24 hours each, from the start."""
        steps, count = len(self.day), DAY_S // self.step_s
        return [slice(first, min(first + count, steps)) for first in range(0, steps, count)]


def mean_ahead(spot: Array, start_s: int, step_s: int, publication: Publication | None) -> Array:
    """Over the next 24 hours. A price that is not out yet counts as that of the day before."""
    now, count = np.arange(len(spot)), DAY_S // step_s
    end = np.minimum(now + count, len(spot))
    if publication:
        known_s = [
            publication.known_until_s(time_s) for time_s in (start_s + step_s * now).tolist()
        ]
        end = np.minimum(end, -((start_s - np.array(known_s)) // step_s))
    total, first = np.append(0, np.cumsum(spot)), np.maximum(end - count, 0)
    return np.asarray((total[end] - total[first]) / (end - first))
