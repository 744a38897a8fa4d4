"""Draw whole homes at random. docs/population.md lists every range with its source."""

import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, TypeVar, get_args

import numpy as np

from building import Emitter, HeatPump, Home
from building.heating_curve import COLD_OUTDOOR_C, MILD_OUTDOOR_C, HeatingCurve
from building.house import STANDARD_AREA_M2
from building.onboard_control import Interface, fields_of
from heatshift.io.keymark_names import Entry, entries
from heatshift.scenario.heat_pump_models import with_model_filled_in
from heatshift.scenario.loading import load_scenario
from heatshift.scenario.model import Scenario
from heatshift.scenario.sizing import radiators_kw
from plant_sim.mismatch import with_parameter_errors

SeedSet = Literal["tuning", "reporting"]
SEED_SETS: tuple[SeedSet, ...] = get_args(SeedSet)
DRAWN_SECTIONS = (
    *("house", "emitter", "radiators", "tank", "heat_pump", "heater", "unit", "hot_water"),
    "plant",
)
"""The sections of a scenario that a drawn home replaces."""

DEVICES = ("boiler", "battery", "air-to-air")
"""What a home has only if it is asked for."""
_ASPECTS = (
    "house",
    "emitter",
    "tank",
    "heat_pump",
    "hot_water",
    "unit",
    "plant",
    "curve",
    *DEVICES[:2],
    "tariff",
    *DEVICES[2:],
)
"""Each has random numbers of its own, so that a change to one leaves the others as they were."""
_CHEAP_HOURS = ("02:00", "06:00"), ("12:00", "15:00")
TARIFFS: dict[str, dict[str, Any]] = {
    "German fees": {},
    "spot with a small fee": {"fee_per_kwh": 0.03},
    "time of use": {
        "kind": "time-of-use",
        "price_per_kwh": 0.28,
        "periods": [
            *({"start": start, "end": end, "price_per_kwh": 0.14} for start, end in _CHEAP_HOURS),
            {"start": "17:00", "end": "20:00", "price_per_kwh": 0.42},
        ],
    },
}
"""The tariffs of which each home gets one, unless the scenario states its own."""
_DESIGN_DIFFERENCE_K = 20.0 - COLD_OUTDOOR_C
_MASS_CLASSES_KJ_M2_K = {80: 0.1, 110: 0.2, 165: 0.35, 260: 0.25, 370: 0.1}
"""ISO 13790's heat capacities from very light to very heavy, with shares that we assume."""
_WELL_INSULATED_W_M2_K = 1.5
_OVERSIZED_FROM = 1.5
_NEAREST_UNITS = 25

T = TypeVar("T")
Keys = dict[str, Any]


@dataclass(frozen=True)
class DrawnHome:
    """One home of a population.

    Attributes
    ----------
    number
        Its place in its set of seeds, from 1.
    scenario
        All that is needed to run it.
    area_m2
        The heated floor area [m²], from which its other sizes follow.
    tariff
        Its name in `TARIFFS`, or "as given".
    """

    number: int
    scenario: Scenario
    area_m2: float
    tariff: str

    @property
    def sizing(self) -> float:
        """The heat pump's capacity over the heat loss, both at −10 °C outdoors and 20 °C inside.

        The capacity is that at a flow of 45 °C, and for a ground source with brine at 0 °C.
        """
        pump, house = self.scenario.heat_pump, self.scenario.house
        sink_c = 20.0 if pump.sink == "air" else 45.0
        capacity_kw = pump.full_load_kw(COLD_OUTDOOR_C if pump.source == "air" else 0.0, sink_c)
        return float(capacity_kw) / (house.heat_loss_kw_k * _DESIGN_DIFFERENCE_K)

    @property
    def features(self) -> dict[str, str]:
        """Its structure in words, by which homes can be grouped."""
        scenario = self.scenario
        emitter = "radiators" if scenario.radiators.rated_kw else "floor"
        tank, unit, plant = scenario.home.tank, scenario.unit, scenario.plant
        mass_kj_m2_k = 3600 * scenario.house.mass_kwh_k / self.area_m2
        mixing = " with mixing" * (plant.buffer_mixing > 0 and tank.connection == "parallel")
        spots = {"sunny": plant.room_sensor_sun_k, "cold": plant.room_sensor_outdoor_share}
        return {
            "tariff": self.tariff,
            "mass": "light" if mass_kj_m2_k < 140 else "medium" if mass_kj_m2_k < 210 else "heavy",
            "emitter": "air" if scenario.home.heats_air else emitter,
            "buffer": tank.connection + mixing if tank.volume_l else "none",
            "room_control": unit.room_control,
            "source": scenario.heat_pump.source,
            "compressor": scenario.heat_pump.compressor,
            "size": "oversized" if self.sizing >= _OVERSIZED_FROM else "normal",
            "cycling": "degree-minutes" if unit.degree_minutes else "hysteresis",
            "room_sensor": next((spot for spot, error in spots.items() if error), "well placed"),
            "heat_meter": "yes" if unit.heat_meter else "no",
            "writes_per_day": str(unit.writes_per_day or "any"),
        }


def draw_home(
    number: int,
    seeds: SeedSet = "tuning",
    interface: Interface = "temperature",
    base: Scenario | None = None,
    settings: Mapping[str, Any] | None = None,
    devices: Collection[str] = (),
) -> DrawnHome:
    """Draw one home. It depends on no other, and is the same house through every interface.

    Parameters
    ----------
    number
        Which home, from 1. Its scenario's seed is twice this, plus 1 in the set "reporting", so
        the two sets share neither a home nor its occupants and noise.
    seeds
        "tuning" for choosing a controller's constants, or "reporting" for judging it.
    interface
        The only one that its unit accepts.
    base
        Gives all but `DRAWN_SECTIONS`: the site, data, comfort band, controller and any tariff.
    settings
        Keys to set after the draw, as in ``{"unit.writes_per_day": 100}``.
    devices
        Those of `DEVICES` that it gets. A battery comes with PV and a household. An air-to-air
        unit, which also cools, takes the place of all that holds water, whatever the interface.

    Raises
    ------
    HeatshiftError
        If the settings do not make a valid scenario.
    """
    seed = 2 * number + SEED_SETS.index(seeds)
    draw = {aspect: _Draw(seed, aspect) for aspect in _ASPECTS}
    area_m2 = round(draw["house"].between(110, 220))
    house = _house(draw["house"], area_m2)
    load_kw = house["heat_loss_kw_k"] * _DESIGN_DIFFERENCE_K
    emitters = _emitters(draw["emitter"], area_m2, load_kw)
    has_radiators = bool(emitters["radiators"])
    sections = {
        "house": house,
        **emitters,
        "tank": _tank(draw["tank"], load_kw, has_radiators),
        "heat_pump": _heat_pump(draw["heat_pump"], load_kw),
        "heater": {"power_kw": 6.0 if load_kw < 10 else 9.0},
        "hot_water": _hot_water(draw["hot_water"]),
        "unit": _unit(draw["unit"], has_radiators, interface),
        "plant": _plant(draw["plant"]),
    }
    if "boiler" in devices:
        sections["boiler"] = _boiler(draw["boiler"], load_kw, bool(sections["hot_water"]))
        sections["heat_pump"] = _heat_pump(
            draw["heat_pump"], load_kw * draw["boiler"].between(0.5, 0.9)
        )
    if "air-to-air" in devices:
        sections |= _air_to_air(draw["air-to-air"], load_kw, sections["plant"])
    if "battery" in devices:
        sections |= _battery(draw["battery"], load_scenario(base).site.equator_azimuth_deg)
    tariff, base = "as given", load_scenario(base)
    if not base.tariff.model_fields_set:
        tariff = draw["tariff"].one_of(dict.fromkeys(TARIFFS, 1.0))
        sections["tariff"] = TARIFFS[tariff]
    name = f"Home {number} of the {seeds} seeds"
    scenario = load_scenario(base, {"name": name, "seed": seed, **sections})
    as_installed = {} if scenario.home.heats_air else _installers_settings(draw["curve"], scenario)
    as_installed["unit.takes"] = [*sections["unit"]["takes"], *scenario.home.offered_orders]
    scenario = load_scenario(scenario, {**as_installed, **(settings or {})})
    return DrawnHome(number, scenario, area_m2, tariff)


class _Draw:
    """Random numbers for one aspect of one home, rounded so that its scenario stays readable."""

    def __init__(self, seed: int, aspect: str):
        # The plant draws from [seed, 0] and [seed, 1, day].
        self._random = np.random.default_rng([seed, 2, _ASPECTS.index(aspect)])

    def between(self, low: float, high: float, times: float = 1.0) -> float:
        return float(f"{times * self._random.uniform(low, high):.3g}")

    def happens(self, chance: float) -> bool:
        return bool(self._random.random() < chance)

    def one_of(self, weights: Mapping[T, float]) -> T:
        totals = np.cumsum(list(weights.values()))
        return list(weights)[int(np.searchsorted(totals, totals[-1] * self._random.random()))]


def _house(draw: _Draw, area_m2: float) -> Keys:
    loss_w_m2_k = math.exp(draw.between(math.log(0.85), math.log(2.6)))
    return {
        "heat_loss_kw_k": round(loss_w_m2_k * area_m2 / 1000, 3),
        "capacity_kwh_k": round(draw.one_of(_MASS_CLASSES_KJ_M2_K) * area_m2 / 3600, 2),
        "internal_gains_kw": draw.between(2, 4, area_m2 / 1000),
        "solar_aperture_m2": draw.between(0.02, 0.06, area_m2),
    }


def _emitters(draw: _Draw, area_m2: float, load_kw: float) -> dict[str, Keys]:
    loss_w_m2_k = 1000 * load_kw / _DESIGN_DIFFERENCE_K / area_m2
    if draw.happens(0.8 if loss_w_m2_k < _WELL_INSULATED_W_M2_K else 0.2):
        standard, size = Emitter().model_dump(exclude={"exponent"}), area_m2 / STANDARD_AREA_M2
        floor = {key: draw.between(0.75, 1.25, size * value) for key, value in standard.items()}
        return {"emitter": floor, "radiators": {}}
    radiators = {
        "rated_kw": round(radiators_kw(load_kw, draw.between(42, 55), 20.0, 1.3), 1),
        "water_l_per_kw": draw.one_of({6.0: 0.8, 12.0: 0.2}),
    }
    return {"emitter": {}, "radiators": radiators}


def _tank(draw: _Draw, load_kw: float, has_radiators: bool) -> Keys:
    keys: Keys = {"max_temp_c": 62.0 if has_radiators else 55.0}
    if (connection := draw.one_of({None: 0.3, "series": 0.25, "parallel": 0.45})) is None:
        return keys | {"volume_l": 0.0}
    litres_per_kw = draw.between(10, 25) if connection == "series" else draw.between(20, 80)
    volume_l = 50 * math.ceil(litres_per_kw * load_kw / 50)
    # The loss goes with the surface, from the Standard House's 800 l.
    loss_kw_k = round(0.003 * (volume_l / 800) ** (2 / 3), 5)
    return keys | {"connection": connection, "volume_l": volume_l, "loss_kw_k": loss_kw_k}


def _heat_pump(draw: _Draw, load_kw: float) -> Keys:
    source = draw.one_of({"air": 0.8, "brine": 0.2})
    wanted_kw = load_kw * (draw.between(1.6, 2.2) if draw.happens(0.2) else draw.between(0.9, 1.3))
    by_size = sorted(
        _units(source), key=lambda e: (abs(math.log(e.unit.fits.heat_kw / wanted_kw)), e.name)
    )
    nearest = dict.fromkeys((entry.name for entry in by_size[:_NEAREST_UNITS]), 1.0)
    while nearest:
        del nearest[name := draw.one_of(nearest)]
        with suppress(ValueError):  # its data are implausible
            with_model_filled_in({"model": name})
            break
    return {
        "model": name,
        "min_modulation": draw.between(0.2, 0.4),
        "min_run_minutes": draw.one_of({10: 0.6, 20: 0.4}),
        "min_rest_minutes": draw.one_of({10: 0.6, 20: 0.4}),
    }


def _air_to_air(draw: _Draw, load_kw: float, plant: Keys) -> dict[str, Keys]:
    scale = draw.between(0.9, 1.5, load_kw / HeatPump(sink="air").capacity_kw(COLD_OUTDOOR_C, 20.0))
    pump = {"sink": "air", "cools": True, "scale": scale, "scop": draw.between(3.4, 4.8)}
    step_k, writes = draw.one_of({0.5: 0.6, 1.0: 0.4}), draw.one_of({None: 0.6, 48: 0.4})
    return {
        **{name: {} for name in ("emitter", "radiators", "tank", "hot_water")},
        "heat_pump": pump | {"min_modulation": draw.between(0.15, 0.35)},
        "cooling": {"seer": draw.between(5, 8)},
        "heater": {"power_kw": round(load_kw) * draw.happens(0.4)},
        "unit": {"takes": ["zone_temp_c"], "room_step_k": step_k, "writes_per_day": writes},
        "plant": plant | {"unit_sensor_k": draw.between(0, 2)},
    }


@cache
def _units(source: str) -> tuple[Entry, ...]:
    """Return one entry for each distinct set of test data, since most are sold under many names."""
    named = {entry.name: entry for entry in reversed(entries())}  # a name means its first entry
    distinct = {entry.unit.fits: entry for entry in named.values()}
    return tuple(entry for fits, entry in distinct.items() if fits.source == source)


def _hot_water(draw: _Draw) -> Keys:
    if not draw.happens(0.85):
        return {}
    people = draw.one_of({1: 0.1, 2: 0.35, 3: 0.2, 4: 0.25, 5: 0.1})
    return {"volume_l": 200 if people < 4 else 300, "kwh_per_day": draw.between(1.2, 2, people)}


def _boiler(draw: _Draw, load_kw: float, has_hot_water: bool) -> Keys:
    return {
        "power_kw": max(round(draw.between(1.1, 2, load_kw)), 10),
        "efficiency": draw.between(0.82, 0.95),
        "fuel_per_kwh": draw.between(0.08, 0.13),
        "hot_water": draw.happens(0.7) and has_hot_water,
        "parallel": draw.happens(0.6),
        "bivalence_temp_c": draw.one_of({-5.0: 0.3, 0.0: 0.4, 3.0: 0.3}),
    }


def _battery(draw: _Draw, sunny_deg: float) -> dict[str, Keys]:
    kwp, takes_orders = draw.between(5, 12), draw.happens(0.3)
    battery = {
        "capacity_kwh": (kwh := draw.between(0.6, 1.3, kwp)),
        "power_kw": draw.between(0.4, 0.7, kwh),
        "efficiency": draw.between(0.85, 0.93),
        "takes_orders": takes_orders,
        "charges_from_grid": takes_orders,
    }
    return {
        "pv": {"kwp": kwp, "azimuth_deg": (draw.between(120, 240) + sunny_deg - 180) % 360},
        "household": {"kwh_per_year": draw.between(2500, 5000)},
        "battery": battery,
    }


def _unit(draw: _Draw, has_radiators: bool, interface: Interface) -> Keys:
    controls = {"thermostat": 0.4, "none": 0.2, "valves": 0.4}
    if not has_radiators:
        controls = {"thermostat": 0.5, "none": 0.4, "valves": 0.1}
    most_offset_k = draw.one_of({5: 0.7, 10: 0.3})
    return {
        "accepts": [interface],
        # The room's influence is a setting at the panel, which no bus that we know of carries.
        "takes": [name for name in fields_of([interface]) if name != "room_influence"],
        "step_k": draw.one_of({1.0: 0.6, 0.5: 0.1, 0.1: 0.3}),
        "room_step_k": draw.one_of({1.0: 0.15, 0.5: 0.35, 0.1: 0.5}),
        "offset_range_k": [-most_offset_k, most_offset_k],
        "tank_range_c": [20, 65],
        "room_range_c": [10, 30],
        "delay_minutes": draw.one_of({0: 0.5, 5: 0.3, 15: 0.2}),
        "writes_per_day": draw.one_of({None: 0.4, 72: 0.35, 20: 0.25}),
        "room_control": draw.one_of(controls),
        "degree_minutes": draw.one_of({None: 0.7, 60: 0.2, 120: 0.1}),
        "heat_meter": draw.happens(0.7),
    }


def _plant(draw: _Draw) -> Keys:
    spots = {
        "good": {},
        "sunny": {"room_sensor_sun_k": draw.between(1, 3)},
        "cold": {"room_sensor_outdoor_share": draw.between(0.01, 0.04)},
    }
    return {
        "hides_unit": True,
        "parameter_error": draw.between(0.05, 0.15),
        "buffer_mixing": draw.between(0.1, 0.4) * draw.happens(0.6),
        **spots[draw.one_of({"good": 0.7, "sunny": 0.15, "cold": 0.15})],
    }


def _installers_settings(draw: _Draw, scenario: Scenario) -> Keys:
    """Return the unit's own curve, as it stands once the owner has stopped complaining of cold.

    It is the curve that the true house needs without sun, with a reserve of its own at either end
    and rounded up to whole kelvins. So it is too high, and its slope is wrong.
    """
    has_room_control = scenario.unit.room_control != "none"
    room_c = scenario.comfort.highest_min_temp_c + draw.one_of({0.5: 0.4, 1.0: 0.6})
    needed = HeatingCurve.for_home(_true_home(scenario), room_c, reserve_k=0.0)
    # Where nothing throttles the flow, every kelvin of reserve overheats the house.
    reserve_k = (1, 5) if has_room_control else (0, 2)
    cold_c = min(math.ceil(needed.cold_tank_temp_c + draw.between(*reserve_k)), 90)
    mild_c = min(math.ceil(needed.mild_tank_temp_c + draw.between(*reserve_k)), cold_c)
    slope = (cold_c - mild_c) / (MILD_OUTDOOR_C - COLD_OUTDOOR_C)
    return {
        "unit.cold_tank_temp_c": cold_c,
        "unit.mild_tank_temp_c": mild_c,
        "unit.zone_temp_c": room_c,
        "unit.valve_temp_c": room_c + 0.5,
        "unit.room_influence": draw.one_of({0.0: 0.6, 2.0: 0.25, 4.0: 0.15}),
        # A curve of the form T_set + slope (T_set − T_amb) moves by this much.
        "unit.room_shift": round(1 + slope, 2),
        "unit.offset_step_k": draw.between(1, 2.5),
    }


def _true_home(scenario: Scenario) -> Home:
    plant = scenario.plant
    home = with_parameter_errors(scenario.home, plant.parameter_error, scenario.seed)
    flow_kw_k = home.emitter.max_flow_kw_k * (1 - plant.buffer_mixing * home.has_buffer)
    emitter = home.emitter.model_copy(update={"max_flow_kw_k": flow_kw_k})
    return home.model_copy(update={"emitter": emitter})
