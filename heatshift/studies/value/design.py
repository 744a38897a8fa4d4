"""The experimental design of the value study: which variants are run, and their settings."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from building.time_windows import TimeGrid, Window
from heatshift.errors import HeatshiftError
from heatshift.inputs.loading import InputData
from heatshift.scenario.loading import load_scenario
from heatshift.scenario.model import Scenario
from mpc.settings import REFERENCES, STRATEGIES, THROUGH_SG_READY

TARIFFS = {
    "spot": "Spot alone",
    "charges": "Spot and charges",
    "fixed-levy": "With a fixed levy",
    "dynamic-levy": "With a levy that follows spot",
    "vat": "With fixed levy and VAT",
    "time-of-use": "Time of use",
}
PEAK_HOURS = {"start": "08:00", "end": "20:00", "days": "mon-fri"}
OWN = "own"
"""Stands for the scenario's own house or tariff."""
MAX_VARIANTS = 5_000
FORESIGHTS = ("forecast", "perfect")
_BUILDING = ("house", "emitter", "radiators", "heat_pump", "heater")
_FACTORS = ("house", "tank_l", "strategy", "foresight", "tariff", "devices")
DEVICES = ("boiler", "battery")
_BATTERY_KWH = 8.0
_DESIGN_DIFFERENCE_K = 30.0


@dataclass(frozen=True)
class Variant:
    """One level of each factor of the design.

    `tank_l` is the buffer's volume [l]. `devices` is like "with battery" or "without boiler".
    """

    house: str
    tank_l: float
    strategy: str
    foresight: str
    tariff: str
    devices: str = OWN

    def differs_in(self, other: "Variant") -> set[str]:
        """Return the names of the factors in which two variants differ."""
        return {name for name in _FACTORS if getattr(self, name) != getattr(other, name)}

    def to_dict(self) -> dict[str, Any]:
        """Return the variant as the summary stores it."""
        return {
            "house": self.house,
            "tank_l": self.tank_l,
            "strategy": self.strategy,
            "foresight": self.foresight,
            "tariff": self.tariff,
            "devices": self.devices,
        }


@dataclass(frozen=True)
class Choices:
    """The levels to try beside the scenario's own, as `heatshift.value_study` describes them.

    None stands for the default.
    """

    houses: Mapping[str, Scenario] | None = None
    tanks_l: tuple[float, ...] | None = None
    strategies: tuple[str, ...] | None = None
    foresights: tuple[str, ...] | None = None
    tariffs: tuple[str, ...] | None = None
    full: bool = False
    devices: tuple[str, ...] | None = None


class Design:
    """A one-factor-at-a-time design around the scenario, or a full factorial one.

    Strategy and foresight are always crossed.

    Attributes
    ----------
    reference : Variant
        The scenario itself.
    variants : list of Variant
        All that are run, the reference first.
    notices : list of str
        What was left out, and why.
    """

    def __init__(self, scenario: Scenario, inputs: InputData, choices: Choices):
        self._scenario = scenario
        self.notices: list[str] = []
        optimising: list[str] = [name for name in STRATEGIES if name not in (*REFERENCES, "bound")]
        if scenario.unit.interface == "sg_ready":
            optimising = [name for name in optimising if name in THROUGH_SG_READY]
        strategy = (
            scenario.control.strategy if scenario.control.strategy in optimising else "economic"
        )
        volume_l = scenario.tank.volume_l
        self.reference = Variant(OWN, volume_l, strategy, scenario.forecast.foresight, OWN)
        self._houses = self._other_houses(choices.houses)
        self._tariffs = self._other_tariffs(choices.tariffs, inputs)
        devices = choices.devices if choices != Choices() else DEVICES
        self._devices = dict(map(self._toggled, _chosen("--devices", devices or (), [*DEVICES])))
        tanks_l = choices.tanks_l
        if tanks_l is None:
            tanks_l = (max(volume_l / 4, 20), min(2.5 * volume_l, 1e5)) if volume_l else (300, 800)
        strategies = choices.strategies
        if strategies is None:
            strategies = tuple(name for name in optimising if name != "price-threshold")
        values: dict[str, list[Any]] = {
            "house": list(self._houses),
            "tank_l": sorted(map(float, tanks_l)),
            "strategy": _chosen("--strategies", strategies, optimising),
            "foresight": _chosen("--foresights", choices.foresights, list(FORESIGHTS)),
            "tariff": list(self._tariffs),
            "devices": list(self._devices),
        }
        self.variants = self._combined(values, choices.full)

    def settings(self, variant: Variant) -> dict[str, Any]:
        """Return the changes to the scenario that make it this variant."""
        tank = self._scenario.tank
        # A tank's surface, and so its loss, goes with the volume to the power of two thirds.
        size = variant.tank_l / (tank.volume_l or type(tank)().volume_l)
        loss_kw_k = tank.loss_kw_k * (max(size, 0) ** (2 / 3) if variant.tank_l else 1)
        return {
            **self._houses.get(variant.house, {}),
            **self._tariffs.get(variant.tariff, {}),
            **self._devices.get(variant.devices, {}),
            "tank.volume_l": variant.tank_l,
            "tank.loss_kw_k": loss_kw_k,
            "control.strategy": variant.strategy,
            "forecast.foresight": variant.foresight,
        }

    def _toggled(self, section: str) -> tuple[str, dict[str, Any]]:
        """The level and the settings that remove a device, or add one of a usual size."""
        scenario = self._scenario
        if section in scenario.devices:
            return f"without {section}", {section: {}}
        keys: dict[str, Any] = {"battery.capacity_kwh": _BATTERY_KWH}
        if section == "boiler":
            load_kw = _DESIGN_DIFFERENCE_K * scenario.house.heat_loss_kw_k
            keys = {"boiler.power_kw": max(round(1.2 * load_kw), 10)}
        elif not (scenario.data.pv or scenario.pv.kwp):  # its own rule would never charge it
            keys |= {"battery.takes_orders": True, "battery.charges_from_grid": True}
        return f"with {section}", keys

    def _other_houses(self, given: Mapping[str, Scenario] | None) -> dict[str, dict[str, Any]]:
        presets = {name: load_scenario(name) for name in ("efficient-house", "standard-house")}
        own, houses = self._scenario.model_dump(include=set(_BUILDING)), {}
        for name, house in (presets if given is None else given).items():
            if (parts := house.model_dump(include=set(_BUILDING))) != own:
                houses[name] = parts
        return dict(itertools.islice(houses.items(), 1)) if given is None else houses

    def _other_tariffs(self, names: tuple[str, ...] | None, inputs: InputData) -> dict[str, Any]:
        scenario, chosen = self._scenario, _chosen("--tariffs", names, list(TARIFFS))
        has_prices = scenario.tariff.needs_spot or scenario.data.prices
        if chosen and (not has_prices or inputs.all_in or scenario.tariff.kind == "all-in"):
            reason = "the other tariffs are made from spot prices, and there are none"
            if names:
                raise HeatshiftError(f"--tariffs: {reason}; add --prices FILE")
            self.notices.append(
                f"Only your own tariff is studied: {reason}. Add --prices for them."
            )
            return {}
        tariffs = {name: {"tariff": tariff_settings(name, scenario, inputs)} for name in chosen}
        for name, settings in tariffs.items():
            if load_scenario(scenario, settings).tariff == scenario.tariff:
                self.reference = replace(self.reference, tariff=name)
        return tariffs

    def _combined(self, values: dict[str, list[Any]], full: bool) -> list[Variant]:
        reference = self.reference
        values = {n: list(dict.fromkeys([*v, getattr(reference, n)])) for n, v in values.items()}
        values["tank_l"].sort()
        groups = [_FACTORS] if full else [("strategy", "foresight"), *zip(_FACTORS)]
        variants = [reference]
        for group in groups:
            combinations = itertools.product(*(values[name] for name in group))
            for combination in itertools.islice(combinations, MAX_VARIANTS + 1):
                variants.append(replace(reference, **dict(zip(group, combination, strict=True))))
        if len(variants := list(dict.fromkeys(variants))) > MAX_VARIANTS:
            raise HeatshiftError(f"that is over {MAX_VARIANTS:,} variants; list fewer values")
        return variants


def tariff_settings(name: str, scenario: Scenario, inputs: InputData) -> dict[str, Any]:
    """Return the section [tariff] for one of `TARIFFS`, derived from the scenario's own.

    The scenario's fees and levies are split into charges and `value.levy_per_kwh`. For a flat load,
    the dynamic levy raises as much as the fixed one, and time of use as much as the one with VAT.
    """
    own, span = scenario.tariff, inputs.span
    fees = own.fee_per_kwh + own.levies_per_kwh
    levy = min(scenario.value.levy_per_kwh, max(fees, 0))
    spot = inputs.truth.price_per_kwh.means(span.start_s, span.step_s, span.steps)
    taxed = own.model_dump() | {"kind": "spot", "changes": ()}
    untaxed = taxed | {"vat_pct": 0.0}
    charges = untaxed | {"fee_per_kwh": fees - levy, "levies_per_kwh": 0.0}
    if name == "spot":
        amounts = "fee_per_kwh", "grid_fee_per_kwh", "peak_per_kw_month", "subsidy_pct"
        bare = dict.fromkeys((*amounts, "standing_per_day", "standing_per_month"), 0.0)
        return charges | bare | {"spot_factor": 1.0, "grid_fees": (), "peak_steps": ()}
    if name == "dynamic-levy":
        if spot.mean() <= 0:
            raise HeatshiftError(
                "a levy cannot follow spot prices whose mean is not above zero; "
                "leave dynamic-levy out of --tariffs"
            )
        return charges | {"spot_factor": own.spot_factor + levy / float(spot.mean())}
    if name == "time-of-use":
        time_grid = TimeGrid.of(scenario.site.zone, span.start_s, span.end_s, span.step_s)
        peak = Window.model_validate(PEAK_HOURS).covers(time_grid)
        price = (own.spot_factor * spot + fees) * own.vat_factor
        high, low = (
            round(float(np.mean(price[p] if p.any() else price)), 5) for p in (peak, ~peak)
        )
        periods = [PEAK_HOURS | {"price_per_kwh": high}]
        return taxed | {"kind": "time-of-use", "price_per_kwh": low, "periods": periods}
    return {"charges": charges, "fixed-levy": untaxed, "vat": taxed}[name]


def _chosen(option: str, names: tuple[str, ...] | None, known: list[str]) -> list[str]:
    chosen = known if names is None else [name.lower().replace("_", "-") for name in names]
    if unknown := [name for name in chosen if name not in known]:
        raise HeatshiftError(f"{option}: {unknown[0][:40]!r} is not one of {', '.join(known)}")
    return chosen
