"""What a device's physics sees of one tick of the plant, and what it may add."""

from collections import defaultdict
from dataclasses import dataclass, field, replace

from casadi import if_else

from building import Home
from building.devices import DEVICE_ORDERS
from building.symbolic import Expr, clip, maximum
from plant_sim.mismatch import TruePlant
from plant_sim.onboard_control import FROST_PROTECTION_C, Demand
from plant_sim.power_allocation import HeatRequest, Load, Supply


@dataclass
class Tick:
    """One tick, in CasADi symbols.

    Attributes
    ----------
    true_plant, hours
        The plant, and the tick's length [h].
    state, inputs
        The state at its start, and `plant_sim.dynamics.tick_inputs`, by name.
    sensed_zone_c
        The room as the unit's sensor reads it [°C].
    demand, hot_water
        What the unit asks of the heat pump: for the house, and for the hot water with the
        temperature at its coil [°C].
    buffer
        The buffer tank as a load. The compressor's capacity is part of it.
    supplied
        What the heat sources give, once the heat pump has run.
    heat_kw
        Further heat flows into nodes [kW].
    rates_kw
        The rate of each meter of the state [kW].
    after
        The state at the tick's end, but for the meters.
    """

    true_plant: TruePlant
    hours: float
    state: dict[str, Expr]
    inputs: dict[str, Expr]
    sensed_zone_c: Expr
    demand: Demand
    buffer: Load
    hot_water: tuple[HeatRequest, Expr] | None = None
    supplied: Supply = field(init=False)
    heat_kw: dict[str, Expr] = field(default_factory=dict)
    rates_kw: dict[str, Expr] = field(default_factory=lambda: defaultdict(float))
    after: dict[str, Expr] = field(default_factory=dict)

    def order(self, name: str) -> Expr:
        """Return a field of the setpoint, or its `Order.unset`. Frost protection overrules it."""
        is_frosty = self.sensed_zone_c < FROST_PROTECTION_C
        return if_else(is_frosty, DEVICE_ORDERS[name].unset, self.inputs[name])

    def heat_buffer(self, heat_kw: Expr) -> Expr:
        """Add heat to the heat pump's loop, in `supply`. Return what the tank takes [kW]."""
        before = self.supplied
        heat_kw = clip(heat_kw, 0, maximum(self.buffer.headroom_kw - before.heat_kw, 0))
        circulating = maximum(before.circulating, heat_kw > 0)
        self.supplied = replace(before, heat_kw=before.heat_kw + heat_kw, circulating=circulating)
        return heat_kw


class DevicePhysics:
    """A device's part in one tick. The plant calls the three stages in this order.

    `request` and `settle` go through the devices in their order, and `supply` in reverse. So each
    device sees the requests of those before it, and they see what it supplies.
    """

    def __init__(self, tick: Tick):
        self.tick, self.home = tick, tick.true_plant.home

    @staticmethod
    def first_state(home: Home) -> dict[str, float]:
        """Return its entries of the plant's state, with their initial values.

        Those that its sensors name need not be listed if they start at 0. The names are keys of
        plant.json, so they must not change.
        """
        return {}

    def request(self) -> None:
        """Add to or change what is asked of the heat pump."""

    def supply(self) -> None:
        """Add heat, now that the heat pump's is known."""

    def settle(self) -> None:
        """Set its next state, now that temperatures and the heating's electricity are known."""
