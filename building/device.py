"""What a device beside the heat pump declares, so that the rest of the program finds it.

A device is a section of the scenario, listed in `building.devices`. Its physics is in the module of
that name in `plant_sim.devices`, and its part in the plan likewise in `mpc.ocp.devices`.
docs/architecture.md adds one.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, Self

from building.parameters import Parameters
from building.symbolic import Array, Expr

Flows = Mapping[str, Array]
"""The energy in each interval [kWh], by the name of its meter in the trace."""


@dataclass(frozen=True)
class Sensor:
    """A reading, which becomes a field of `building.Measurement`.

    Attributes
    ----------
    column
        What it measures: an entry of the plant's state, and a column of the trace. One that ends
        in ``_kwh`` is a meter.
    label, meanwhile
        For an alarm when it fails: its name, and what happens without it. "" raises none.
    low, high
        The plausible range.
    grid_sign
        For a meter outside the heating's: 1 if it counts electricity drawn, and −1 if supplied.
    """

    column: str
    label: str = ""
    meanwhile: str = ""
    low: float = 0.0
    high: float = 1e10
    grid_sign: int = 0

    @property
    def is_meter(self) -> bool:
        """Whether it is a running total."""
        return self.column.endswith("_kwh")


@dataclass(frozen=True)
class Order:
    """An input, which becomes a field of `building.Setpoint`.

    Attributes
    ----------
    unset
        What the plant's equations get where the setpoint has None.
    is_signed
        Whether it may be negative.
    interface
        The unit's interface without which it is not offered, if any.
    """

    unset: float = -1.0
    is_signed: bool = False
    interface: str | None = None


@dataclass(frozen=True)
class Total:
    """The sum of a trace's column, which becomes a field of `heatshift.Score` and a report's row.

    Attributes
    ----------
    label, pattern
        The row's name, and the format of its figures. An empty format is for money.
    after
        The name of the row that it follows.
    """

    label: str
    pattern: str = "{:,.0f} kWh"
    after: str = "Heat"


@dataclass(frozen=True)
class Line:
    """A column of the trace in the report's timeline. Energy is drawn as power.

    Attributes
    ----------
    column, panel
        The column, and the label of its axis. A new label makes a new panel.
    name, colour, dash
        For a line that all runs share. Without a name, each run has its own.
    """

    column: str
    panel: str
    name: str = ""
    colour: str = ""
    dash: str = ""


@dataclass(frozen=True)
class Setting:
    """A setting of a device's baseline rule, which is tuned together with the heating curve.

    Attributes
    ----------
    text
        Describes it in a report, with {} for its value.
    start, low, high
        The search's first value, and its range. `high` must be the value that heats the most.
    scale
        A change that matters about as much as a kelvin of flow temperature.
    """

    text: str
    start: float
    low: float
    high: float
    scale: float


class Period(Protocol):
    """Prices and loads by step, as in `mpc.HorizonData`."""

    @property
    def price_per_kwh(self) -> Array:
        """The price of import [currency/kWh]."""

    @property
    def feed_in_per_kwh(self) -> Array | None:
        """What export earns [currency/kWh]."""

    @property
    def residual_load_kw(self) -> Array:
        """Household load less PV [kW]."""


class Device(Parameters):
    """The parameters of a device. By default the home has none of it."""

    title: ClassVar[str]
    """Its name in reports."""
    size_key: ClassVar[str]
    """The parameter that is 0 in a home without it."""
    sensors: ClassVar[Mapping[str, Sensor]] = {}
    orders: ClassVar[Mapping[str, Order]] = {}
    scores: ClassVar[Mapping[str, Total]] = {}
    lines: ClassVar[tuple[Line, ...]] = ()

    def is_in(self, home: Any) -> bool:
        """Return whether a home or a scenario has it."""
        return bool(getattr(self, self.size_key))

    @property
    def can_export(self) -> bool:
        """Whether it can feed the grid, so that plans need the price of export."""
        return False

    @property
    def burns_fuel(self) -> bool:
        """Whether it makes heat of fuel, at the cost `heat_per_kwh`."""
        return self.heat_per_kwh(None) is not None

    @property
    def heat_kw(self) -> float:
        """The most heat that it can give the house [kW]."""
        return 0.0

    @property
    def heats_hot_water(self) -> bool:
        """Whether it can heat the hot water, at the cost `heat_per_kwh`."""
        return False

    def offered_orders(self) -> tuple[str, ...]:
        """Return those of `orders` that it takes."""
        return tuple(self.orders)

    def description(self) -> str:
        """Return its parameters in words, for a report."""
        return ", ".join(f"{key} = {value}" for key, value in self)

    def baseline_settings(self) -> Mapping[str, Setting]:
        """Return the settings of its baseline rule that are to be tuned, by name."""
        return {}

    def baseline_orders(self, settings: Mapping[str, float], outdoor_c: Expr) -> dict[str, Expr]:
        """Return the baseline's orders at outdoor temperatures [°C]. NaN gives no order."""
        return {}

    def at_the_panel(self) -> Self:
        """Return it without those of its own settings that `baseline_orders` stands in for."""
        return self

    def heat_per_kwh(self, fuel_per_kwh: Array | None) -> Expr:
        """Return the cost of its heat [currency/kWh], or None if it heats no house.

        `fuel_per_kwh` is the price by the fuel's file, if there is one.
        """
        return None

    def accounts(self, flows: Flows, fuel_per_kwh: Array | None) -> dict[str, Array]:
        """Return further columns of the trace, for the intervals of `flows`.

        These are summed over all devices, and scored: `fuel_kwh`, the heat `fuel_heat_kwh` that is
        made of it, `fuel_cost`, `co2_kg` and `wear_cost`.
        """
        return {}

    def own_flows(self, net_kw: Array, hours: float) -> Flows | None:
        """Return what a store of electricity does by itself, or None for another device.

        `net_kw` is the home's load less its generation [kW], in intervals of `hours`.
        """
        return None

    def credit(self, flows: Flows, future: Period) -> Expr:
        """Return the value of what `flows` add to its store, in a future like this [currency]."""
        return 0.0
