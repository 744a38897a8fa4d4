"""The households of a fleet: the inputs that they share, their stores and their random loads.

Equation numbers refer to Puchegger.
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

_SHIFT_SPREAD_H = 1.5
"""The standard deviation of a household's lasting shift against the typical day [h]."""
_HEATING_SPREAD = 0.1
_ROOM_C, _REFERENCE_TANK_L = 20.0, 300.0
_MAX_DEVIATIONS = 2.5
"""Random draws are clipped to this many standard deviations."""


@dataclass(frozen=True)
class SharedInputs:
    """The prices, weather and load profiles that all households share.

    Attributes
    ----------
    fleet
        The fleet's parameters.
    seed
        The seed of the households' random loads.
    start_s, step_s
        The start of the period in Unix time, and the length of a step [s].
    spot_per_kwh
        The spot price in each step [currency/kWh].
    is_cheap
        Whether that price is at most the rule's threshold.
    perfect_foresight
        Whether the rule knows the day's PV surplus and demand. Otherwise it uses the previous
        day's.
    pv_kw
        The PV output in each step [kW/kWp].
    heating_kw
        The space heating load in each step [kW per kWh of yearly demand].
    cop
        A heat pump's COP in each step, with a row for the hot-water tank and one for the buffer.
    profiles
        The electricity and the hot-water load, by local day and step of the day. Their mean is near
        1.
    day, step_of_day
        Each step's indices into `profiles`.
    """

    fleet: Fleet
    seed: int
    start_s: int
    step_s: int
    spot_per_kwh: Array
    is_cheap: Flags
    perfect_foresight: bool
    pv_kw: Array
    heating_kw: Array
    cop: Array
    profiles: Array
    day: Integers
    step_of_day: Integers

    @classmethod
    def of(cls, scenario: FleetScenario, inputs: StudyInputs) -> Self:
        """Derive the shared inputs from a scenario and its series."""
        fleet, span, weather = scenario.fleet, inputs.span, inputs.weather
        ticks, spot = span.step_s // TICK_S, inputs.step_means(inputs.spot_per_kwh)
        days, day = np.unique(inputs.time_grid.day[::ticks], return_inverse=True)
        profiles = np.array(
            [typical_profiles(use, days, weather) for use in ("household", "hot_water")]
        )
        perfect_foresight = scenario.forecast.foresight == "perfect"
        publication = None if perfect_foresight else scenario.tariff.publication(scenario.site.zone)
        mean = mean_price_ahead(spot, span.start_s, span.step_s, publication)
        bands_c = fleet.heat_pump_water_c, fleet.heat_pump_buffer_c
        heating = heat_profile("efh", weather.temp_c, span, scenario.site, with_hot_water=False)
        return cls(
            *(fleet, scenario.seed, span.start_s, span.step_s, spot),
            spot <= fleet.price_threshold * mean,
            perfect_foresight,
            inputs.pv_kw_per_kwp(scenario),
            inputs.step_means(heating),
            np.array([inputs.cop(scenario.heat_pump_on_site, sum(band) / 2) for band in bands_c]),
            profiles.reshape(2, len(days), -1, ticks).mean(axis=3),
            day,
            inputs.time_grid.local_s[::ticks] % DAY_S // span.step_s,
        )

    @property
    def step_h(self) -> float:
        """The length of a step [h]."""
        return self.step_s / HOUR_S

    def days(self) -> list[slice]:
        """Split the steps into slices of 24 hours, counted from the start."""
        steps, count = len(self.day), DAY_S // self.step_s
        return [slice(first, min(first + count, steps)) for first in range(0, steps, count)]


def mean_price_ahead(
    spot: Array, start_s: int, step_s: int, publication: PublicationSchedule | None
) -> Array:
    """Return the mean spot price over the 24 hours from each step.

    Parameters
    ----------
    spot
        The spot price in each step, in any unit.
    start_s, step_s
        The start of the period in Unix time, and the length of a step [s].
    publication
        When prices become known, or None for perfect foresight. A price that is not yet published
        is replaced by that of the day before.
    """
    now, count = np.arange(len(spot)), DAY_S // step_s
    end = np.minimum(now + count, len(spot))
    if publication:
        known_s = [
            publication.known_until_s(time_s) for time_s in (start_s + step_s * now).tolist()
        ]
        end = np.minimum(end, -((start_s - np.array(known_s)) // step_s))
    total, first = np.append(0, np.cumsum(spot)), np.maximum(end - count, 0)
    return np.asarray((total[end] - total[first]) / (end - first))


@dataclass(frozen=True)
class Group:
    """Households of one type with the same PV.

    Attributes
    ----------
    type
        The index into `Fleet.types`.
    numbers
        The households' numbers within the type.
    pv_kwp
        Each one's PV [kWp].
    """

    type: int
    numbers: range
    pv_kwp: float


class Stores(NamedTuple):
    """The heat stores, with rows for hot water and heating, and a column for each household.

    A store's level is the heat above its empty temperature.

    Attributes
    ----------
    capacity_kwh
        The level when full [kWh].
    max_heat_kwh
        The most heat that its device makes in a step [kWh].
    standby_kwh
        The loss of an empty store in a step [kWh].
    retention
        The share of the level that is left a step later.
    start_kwh
        The initial level [kWh].
    heat_pump
        For each household, whether one heat pump serves both stores.
    """

    capacity_kwh: Array
    max_heat_kwh: Array
    standby_kwh: Array
    retention: Array
    start_kwh: Array
    heat_pump: Flags


class Loads(NamedTuple):
    """The households' loads, with steps on the first axis and households on the last.

    Attributes
    ----------
    residual_kwh
        The household electricity less the PV output (equation 1) [kWh].
    demand_kwh
        The heat taken from each of the two stores, including the standby loss [kWh].
    electricity_per_heat
        For each store, 1 / COP, or 1 for a resistance heater (equation 4).
    """

    residual_kwh: Array
    demand_kwh: Array
    electricity_per_heat: Array


def _stores(fleet: Fleet, household: HouseholdType, hours: float) -> list[list[float]]:
    def tank(litres: float, band_c: tuple[float, float], kw: float) -> list[float]:
        loss_kwh_k = hours * fleet.tank_loss_w_k / 1000 * (litres / _REFERENCE_TANK_L) ** (2 / 3)
        kwh_k = litres * WATER_KWH_PER_L_K
        retention = np.exp(-loss_kwh_k / kwh_k) if litres else 1.0
        return [
            kwh_k * (band_c[1] - band_c[0]),
            hours * kw,
            loss_kwh_k * (band_c[0] - _ROOM_C),
            retention,
        ]

    if household.heat_pump:
        return [
            tank(household.water_l, fleet.heat_pump_water_c, household.heating_kw),
            tank(household.buffer_l, fleet.heat_pump_buffer_c, household.heating_kw),
        ]
    # What a night storage heater loses warms the room.
    night_storage = [
        fleet.night_storage_h * household.heating_kw,
        hours * household.heating_kw,
        0.0,
        1.0,
    ]
    return [
        tank(household.water_l, fleet.heater_water_c, fleet.water_heater_kw),
        tank(household.buffer_l, fleet.heater_buffer_c, household.heating_kw)
        if household.buffer_l
        else night_storage,
    ]


class Households:
    """The stores and random loads of some groups of households.

    A household's random numbers depend only on the seed, its type and its number, so it is the same
    in whatever group or job it is simulated.

    Attributes
    ----------
    group
        Each household's index into the groups.
    pv_kwp
        Each household's PV [kWp].
    stores
        Their `Stores`.
    """

    def __init__(self, shared: SharedInputs, groups: Sequence[Group]):
        self._shared, fleet, counts = shared, shared.fleet, [len(group.numbers) for group in groups]
        types = [fleet.types[group.type] for group in groups]

        def per_household(values: Sequence[object]) -> Any:
            return np.ascontiguousarray(np.repeat(np.array(values), counts, axis=0).T)

        self.group, self.pv_kwp = (
            per_household(range(len(groups))),
            per_household([g.pv_kwp for g in groups]),
        )
        days = shared.profiles.shape[1]
        normals = np.empty((days + 1, 5, sum(counts)), np.float32)
        seeds = (
            [shared.seed, 7, group.type, number] for group in groups for number in group.numbers
        )
        for column, seed in enumerate(seeds):
            normals[..., column] = np.random.default_rng(seed).standard_normal((days + 1, 5))
        lasting, daily = np.split(normals.clip(-_MAX_DEVIATIONS, _MAX_DEVIATIONS), [1])
        capacity, max_heat, standby, retention = per_household(
            [_stores(fleet, household, shared.step_h) for household in types]
        )
        start_kwh = capacity * ndtr(lasting[0, 4])  # or all thermostats would switch together
        self.stores = Stores(
            capacity,
            max_heat,
            standby,
            retention,
            start_kwh,
            per_household([household.heat_pump for household in types]),
        )
        yearly_kwh = per_household(
            [
                (home.electricity_kwh, home.hot_water_kwh, home.area_m2 * household.heating_kwh_m2)
                for household, home in zip(types, map(fleet.home, types), strict=True)
            ]
        )
        spreads = np.array([[AMOUNT_SPREAD], [AMOUNT_SPREAD], [_HEATING_SPREAD]])
        sizes = _lognormal(lasting[:, :3], fleet.household_spread_pct / 100)
        self._kwh = shared.step_h * yearly_kwh * sizes * _lognormal(daily[:, :3], spreads)
        shift_h = _SHIFT_SPREAD_H * lasting[:, 3:4] + TIME_SPREAD_H * daily[:, 3:]
        self._shift_steps = np.round(shift_h / shared.step_h).astype(np.int16)

    def loads(self, steps: slice) -> Loads:
        """Return the loads in these steps."""
        shared, day = self._shared, self._shared.day[steps]
        count, kwh = shared.profiles.shape[2], self._kwh[day]
        index = (shared.step_of_day[steps, None, None] - self._shift_steps[day]) % count
        index += count * (day[:, None, None] + np.array([[0], [shared.profiles.shape[1]]]))
        kwh[:, :2] *= shared.profiles.ravel()[index] / HOURS_PER_YEAR
        kwh[:, 2] *= shared.heating_kw[steps, None]
        demand_kwh = kwh[:, 1:] + self.stores.standby_kwh
        return Loads(
            kwh[:, 0] - shared.step_h * shared.pv_kw[steps, None] * self.pv_kwp,
            demand_kwh,
            np.where(self.stores.heat_pump, 1 / shared.cop.T[steps, :, None], 1.0),
        )


def _lognormal(normal: Array, spread: Array | float) -> Array:
    return np.asarray(np.exp(spread * normal - spread**2 / 2))
