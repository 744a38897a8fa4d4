"""Households side by side: their stores, and each one's own seeded needs.

What all households share: prices, weather, and the shapes of their needs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtr

from building.comfort import HOURS_PER_YEAR
from building.emitter import WATER_KWH_PER_L_K
from building.symbolic import Array
from building.time_windows import DAY_S, TICK_S, Flags
from forecast.information_set import PublicationSchedule
from forecast.series import HOUR_S, Integers
from heatshift.inputs.standard_profiles import (
    AMOUNT_SPREAD,
    TIME_SPREAD_H,
    heat_profile,
    typical_profiles,
)
from heatshift.studies.energy_system.fleet.settings import Fleet, FleetScenario, HouseholdType
from heatshift.studies.energy_system.inputs import StudyInputs


@dataclass(frozen=True)
class SharedInputs:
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
    def of(cls, scenario: FleetScenario, setting: StudyInputs) -> Self:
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


def mean_ahead(
    spot: Array, start_s: int, step_s: int, publication: PublicationSchedule | None
) -> Array:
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


HABIT_SPREAD_H = 1.5
"""How much earlier or later a household lives than the typical one."""
_HEATING_SPREAD = 0.1
_ROOM_C, _USUAL_TANK_L = 20.0, 300.0
_MOST_SPREADS = 2.5


@dataclass(frozen=True)
class Group:
    """Some of a type's households, by their numbers."""

    type: int
    numbers: range
    pv_kwp: float


class Stores(NamedTuple):
    """A row for the hot water and one for the heating, and a column for each household.

    Energies are those of a step, and a level counts from the empty temperature.
    """

    capacity_kwh: Array
    most_kwh: Array
    standby_kwh: Array
    """What an empty store loses."""
    kept: Array
    """The share of the level that is still there a step later."""
    start_kwh: Array
    heat_pump: Flags
    """Whether one serves both stores. It has no rows."""


class Needs(NamedTuple):
    """A row a step, and last a column for each household."""

    residual_kwh: Array
    """The household's electricity less its PV (equation 1)."""
    demand_kwh: Array
    """Of both stores, with their standby loss."""
    per_heat: Array
    """Electricity for a kWh of heat (equation 4)."""


def _stores(fleet: Fleet, one: HouseholdType, hours: float) -> list[list[float]]:
    def tank(litres: float, band_c: tuple[float, float], kw: float) -> list[float]:
        loss_kwh_k = hours * fleet.tank_loss_w_k / 1000 * (litres / _USUAL_TANK_L) ** (2 / 3)
        kwh_k = litres * WATER_KWH_PER_L_K
        kept = np.exp(-loss_kwh_k / kwh_k) if litres else 1.0
        return [
            kwh_k * (band_c[1] - band_c[0]),
            hours * kw,
            loss_kwh_k * (band_c[0] - _ROOM_C),
            kept,
        ]

    if one.heat_pump:
        return [
            tank(one.water_l, fleet.heat_pump_water_c, one.heating_kw),
            tank(one.buffer_l, fleet.heat_pump_buffer_c, one.heating_kw),
        ]
    # What a night storage heater loses warms the room.
    bricks = [fleet.night_storage_h * one.heating_kw, hours * one.heating_kw, 0.0, 1.0]
    return [
        tank(one.water_l, fleet.heater_water_c, fleet.water_heater_kw),
        tank(one.buffer_l, fleet.heater_buffer_c, one.heating_kw) if one.buffer_l else bricks,
    ]


class Households:
    """Each one's chance goes by the seed, its type and its number, whatever group it is in."""

    def __init__(self, area: SharedInputs, groups: Sequence[Group]):
        self._area, fleet, counts = area, area.fleet, [len(group.numbers) for group in groups]
        types = [fleet.types[group.type] for group in groups]

        def each(values: Sequence[object]) -> Any:
            return np.ascontiguousarray(np.repeat(np.array(values), counts, axis=0).T)

        self.group, self.pv_kwp = each(range(len(groups))), each([g.pv_kwp for g in groups])
        days = area.profiles.shape[1]
        chance = np.empty((days + 1, 5, sum(counts)), np.float32)
        seeds = ([area.seed, 7, group.type, number] for group in groups for number in group.numbers)
        for column, seed in enumerate(seeds):
            chance[..., column] = np.random.default_rng(seed).standard_normal((days + 1, 5))
        own, daily = np.split(chance.clip(-_MOST_SPREADS, _MOST_SPREADS), [1])
        capacity, most, standby, kept = each([_stores(fleet, one, area.step_h) for one in types])
        start_kwh = capacity * ndtr(own[0, 4])  # or on/off would start them all at once
        self.stores = Stores(
            capacity, most, standby, kept, start_kwh, each([one.heat_pump for one in types])
        )
        yearly_kwh = each(
            [
                (home.electricity_kwh, home.hot_water_kwh, home.area_m2 * one.heating_kwh_m2)
                for one, home in zip(types, map(fleet.home, types), strict=True)
            ]
        )
        spreads = np.array([[AMOUNT_SPREAD], [AMOUNT_SPREAD], [_HEATING_SPREAD]])
        sizes = _lognormal(own[:, :3], fleet.household_spread_pct / 100)
        self._kwh = area.step_h * yearly_kwh * sizes * _lognormal(daily[:, :3], spreads)
        later_h = HABIT_SPREAD_H * own[:, 3:4] + TIME_SPREAD_H * daily[:, 3:]
        self._later = np.round(later_h / area.step_h).astype(np.int16)

    def needs(self, steps: slice) -> Needs:
        area, day = self._area, self._area.day[steps]
        count, kwh = area.profiles.shape[2], self._kwh[day]
        when = (area.step_of_day[steps, None, None] - self._later[day]) % count
        when += count * (day[:, None, None] + np.array([[0], [area.profiles.shape[1]]]))
        kwh[:, :2] *= area.profiles.ravel()[when] / HOURS_PER_YEAR
        kwh[:, 2] *= area.heating_kw[steps, None]
        demand_kwh = kwh[:, 1:] + self.stores.standby_kwh
        return Needs(
            kwh[:, 0] - area.step_h * area.pv_kw[steps, None] * self.pv_kwp,
            demand_kwh,
            np.where(self.stores.heat_pump, 1 / area.cop.T[steps, :, None], 1.0),
        )


def _lognormal(normal: Array, spread: Array | float) -> Array:
    return np.asarray(np.exp(spread * normal - spread**2 / 2))
