"""The house, its emitter, the tanks and the heat sources, as one thermal RC network.

The states are the temperatures of the buffer tank (T_tes), the water in the emitter (T_w), the
screed (T_f) and the zone (T_z)::

    C_tes dT_tes/dt = Q_hp + η_he P_he − Q_floor − UA_tes (T_tes − T_sur)
    C_w   dT_w/dt   = Q_floor − H_wf (T_w − T_f)
    C_f   dT_f/dt   = H_wf (T_w − T_f) − H_fz (T_f − T_z)
    C_z   dT_z/dt   = H_fz (T_f − T_z) − H_za (T_z − T_amb) + Q_int + Q_sol

Q_hp is the heat pump's output, P_he the heating element's electric power, Q_floor the heat that is
pumped to the emitter and T_amb the outdoor temperature. The classes define the other symbols. A
wall and a hot-water tank each add one state.

The structure follows Felten and Weber (2018), "The value(s) of flexible heat pumps – Assessment of
technical and economic conditions". The equations are reconstructed from that paper's abstract and
nomenclature, and the parameters are not the paper's.
"""

from dataclasses import replace
from functools import cached_property
from typing import Literal, Self

from pydantic import Field, field_validator

from building.devices import DEVICE_ORDERS, Devices
from building.emitter import WATER_KWH_PER_L_K, Emitter
from building.grid_limits import GridLimits
from building.heat_pump import HeatPump
from building.house import House
from building.noise import Noise
from building.onboard_control import SETTLING_H, OnboardControl
from building.parameters import Parameters
from building.rc_network import Link, RCNetwork, Roles
from building.signals import FieldLimits
from building.site import Place
from building.symbolic import Expr, maximum, minimum

PIPEWORK_L = 30.0
"""Without a buffer, the water in the unit and its pipes takes the place of the tank [l]."""
ROLES = Roles(zone="zone", emitter="floor", supply="water", sink="tank")
_MIN_BUFFER_L = 20.0
_HYSTERESIS_K, _AIR_ELEMENT_GAP_K = 1.5, 2.0


class Tank(Parameters):
    """The buffer tank between the heat pump and the floor.

    It is taken as fully mixed::

        C_tes dT_tes/dt = Q_hp + η_he P_he − Q_floor − UA_tes (T_tes − T_sur)

    Attributes
    ----------
    volume_l
        Volume of water [l], or 0 for no buffer.
    connection
        "parallel": heat pump and emitter each have a loop of their own through the tank.
        "series": there is one loop, so the tank cannot be charged without heating the house.
    loss_kw_k
        Conductance to the surroundings, UA_tes [kW/K].
    max_temp_c
        The temperature at which heat pump and heating element cut out [°C].
    surroundings_temp_c
        Temperature of the unheated room around the tank, T_sur [°C].
    """

    volume_l: float = Field(
        800.0, ge=0, le=100_000, description="Volume of water; 0 for no buffer."
    )
    connection: Literal["parallel", "series"] = Field(
        "parallel",
        description="parallel has a second pump for the house. In series it only adds volume to "
        "the one loop.",
    )
    loss_kw_k: float = Field(
        0.003, ge=0, le=1, description="Heat lost to the surroundings, per kelvin (UA_tes)."
    )
    max_temp_c: float = Field(
        55.0, ge=25, le=90, description="The heat pump and the element cut out here."
    )
    surroundings_temp_c: float = Field(
        15.0, ge=-10, le=35, description="Temperature of the unheated room around it (T_sur)."
    )

    @field_validator("volume_l")
    @classmethod
    def _none_or_a_tank(cls, volume_l: float) -> float:
        if 0 < volume_l < _MIN_BUFFER_L:
            raise ValueError(
                f"it must be at least {_MIN_BUFFER_L:g} litres (not m³), or 0 for no buffer"
            )
        return volume_l

    @property
    def capacity_kwh_k(self) -> float:
        """Heat capacity of the water, or of the pipework if there is no buffer, C_tes [kWh/K]."""
        return (self.volume_l or PIPEWORK_L) * WATER_KWH_PER_L_K


class Heater(Parameters):
    """The electric heating element in the tank.

    Attributes
    ----------
    power_kw
        The upper limit of its electric power P_he [kW], or 0 for none.
    efficiency
        Heat output over electric input, η_he.
    """

    power_kw: float = Field(6.0, ge=0, le=1000, description="Electric power; 0 for none.")
    efficiency: float = Field(1.0, gt=0, le=1, description="Heat over electricity (η_he).")


class Home(Devices):
    """Everything physical. The defaults are the Standard House.

    Attributes
    ----------
    house
        The zone and its envelope.
    emitter
        The floor heating, or the equivalent of radiators.
    tank
        The buffer tank.
    heat_pump
        The heat pump.
    heater
        The heating element in the buffer tank.
    hot_water, pv, boiler, battery
        The further devices, of `building.devices`.
    unit
        The heat pump's onboard control.
    grid
        Limits on electric power.
    site
        Where it stands.
    noise
        What the model cannot predict.
    """

    house: House = House()
    emitter: Emitter = Emitter()
    tank: Tank = Tank()
    heat_pump: HeatPump = HeatPump()
    heater: Heater = Heater()
    unit: OnboardControl = OnboardControl()
    grid: GridLimits = GridLimits()
    site: Place = Place()
    noise: Noise = Noise()

    @property
    def heats_air(self) -> bool:
        """Whether the unit heats the room's air, so that the network has no water and no floor."""
        return self.heat_pump.sink == "air"

    @property
    def element_gap_k(self) -> float:
        """How far above the room a setpoint calls up the elements of a unit that heats air [K]."""
        return self.unit.heater_room_gap_k or _AIR_ELEMENT_GAP_K

    @cached_property
    def has_buffer(self) -> bool:
        """Whether there is a tank in parallel, which can be charged while the emitter gets nothing.

        A tank in series is controlled as the pipework is, with a larger volume.
        """
        return self.tank.volume_l > 0 and self.tank.connection == "parallel"

    @cached_property
    def can_throttle(self) -> bool:
        """Whether a controller can hold heat back in the buffer, by a setpoint that reaches it."""
        is_reached = bool({"zone_temp_c", "emitter_kw"} & set(self.unit.taken_fields))
        return self.has_buffer and self.unit.room_control == "thermostat" and is_reached

    @cached_property
    def offered_orders(self) -> tuple[str, ...]:
        """The fields of a setpoint that its devices could take, beside this unit's interfaces."""
        return tuple(
            name
            for device in self.devices.values()
            for name in device.offered_orders()
            if device.orders[name].interface in (None, *self.unit.interfaces)
        )

    @cached_property
    def taken_fields(self) -> tuple[str, ...]:
        """The fields of a setpoint that reach the unit or a device. `unit.takes` limits both."""
        takes, orders = self.unit.takes, self.offered_orders
        own = (name for name in self.unit.taken_fields if name not in DEVICE_ORDERS)
        return (*own, *(name for name in orders if takes is None or name in takes))

    @property
    def field_limits(self) -> dict[str, FieldLimits]:
        """The limits of the unit's fields. Those of the room's setpoint hold for cooling too."""
        limits = self.unit.field_limits
        if self.heat_pump.cools and "zone_temp_c" in limits:
            limits["cooling_temp_c"] = limits["zone_temp_c"]
        return limits

    def with_wall(self) -> Self:
        """Return the home with quick air and slow mass, as `House.with_wall` gives them."""
        return self.model_copy(update={"house": self.house.with_wall()})

    def at_the_panel(self) -> Self:
        """Return the home as an installer has it, free of its interfaces' limits."""
        devices = {name: device.at_the_panel() for name, device in self.devices.items()}
        return self.model_copy(update={"unit": self.unit.at_the_panel(), **devices})

    @property
    def has_hot_water(self) -> bool:
        """Whether there is a hot-water tank."""
        return self.hot_water.volume_l > 0

    @property
    def tank_loss_kw_k(self) -> float:
        """The tank's conductance to its surroundings, or 0 without a tank [kW/K]."""
        return self.tank.loss_kw_k if self.tank.volume_l else 0.0

    @cached_property
    def gain_kw_k(self) -> float:
        """The proportional gain K_p of the onboard tank temperature control [kW/K].

        Q_hp = Q_floor + K_p (T_target − T_tes)
        """
        for_tank_kw_k = self.tank.capacity_kwh_k / SETTLING_H
        if self.has_buffer:
            return for_tank_kw_k
        for_loop_kw_k = 0.5 / self.emitter.water_resistance_k_kw
        return max(for_loop_kw_k, for_tank_kw_k) if self.tank.volume_l else for_loop_kw_k

    @cached_property
    def flow_rise_k_kw(self) -> float:
        """How far the flow temperature jumps for each kW that the heat pump adds [K/kW]."""
        if self.has_buffer:
            return self.heat_pump.rise_k_per_kw
        return self.emitter.water_resistance_k_kw

    @cached_property
    def best_load(self) -> float:
        """The compressor's steady load with the least input per heat, in this home."""
        return self.heat_pump.best_load_at(self.flow_rise_k_kw)

    @cached_property
    def hysteresis_k(self) -> float:
        """How far below its target the compressor starts, and how far above it stops [K].

        Without a buffer, this band must span the jump in flow temperature that the compressor's
        minimum output causes.
        """
        if self.has_buffer:
            return _HYSTERESIS_K
        min_heat_kw = self.heat_pump.least_share * self.heat_pump.rated_kw
        return _HYSTERESIS_K + min_heat_kw * self.emitter.water_resistance_k_kw / 2

    def network(self, with_hot_water: bool = True) -> RCNetwork:
        """Return the thermal network of the home.

        Q_floor depends on the pump's flow, so it is an input and not a link. See
        `building.hydraulics.EmitterLoop`.

        Parameters
        ----------
        with_hot_water
            Whether to include the hot-water tank, if the home has one.

        Returns
        -------
        RCNetwork
            Its nodes are "tank", "water", "floor" and "zone", then "wall" and "hot_water" if
            present. With air there are only "zone" and "wall". Its boundaries are "surroundings"
            and "outdoor".
        """
        envelope = self.house.envelope()
        if self.heats_air:
            return replace(envelope, links=(*envelope.links, Link("zone", "surroundings", 0.0)))
        capacities_kwh_k = {
            "tank": self.tank.capacity_kwh_k,
            "water": self.emitter.water_capacity_kwh_k,
            "floor": self.emitter.capacity_kwh_k,
            **envelope.capacities_kwh_k,
        }
        links = [
            Link("tank", "surroundings", self.tank_loss_kw_k),
            Link("water", "floor", self.emitter.water_to_floor_kw_k),
            Link("floor", "zone", self.emitter.to_zone_kw_k),
            *envelope.links,
        ]
        if with_hot_water and self.has_hot_water:
            capacities_kwh_k["hot_water"] = self.hot_water.capacity_kwh_k
            links.append(Link("hot_water", "surroundings", self.hot_water.loss_kw_k))
        return RCNetwork(capacities_kwh_k, tuple(links), ROLES)

    def steady_tank_temp_c(self, zone_temp_c: Expr, heat_kw: Expr) -> Expr:
        """Return the lowest tank temperature that delivers a steady heat flow to the zone [°C].

            T_tes = T_z + R_w Q + ΔT(Q)

        Parameters
        ----------
        zone_temp_c
            T_z [°C].
        heat_kw
            Q [kW]. It passes through the water's resistance R_w at full flow, and needs the
            emitter's excess temperature ΔT.
        """
        heat_kw, emitter = maximum(heat_kw, 0), self.emitter
        return zone_temp_c + heat_kw * emitter.water_resistance_k_kw + emitter.excess_k(heat_kw)

    def heat_of_electricity_kw(self, source_c: Expr, sink_c: Expr, electricity_kw: Expr) -> Expr:
        """Estimate the heat that an electric power makes, by the data sheet's COP [kW].

        Power beyond the compressor's at full load is attributed to the heating element.

        Parameters
        ----------
        source_c, sink_c
            Source and flow temperature [°C].
        electricity_kw
            The power of heat pump and element together [kW].
        """
        cop, pump_kw = self.heat_pump.cop(source_c, sink_c), electricity_kw
        if self.heater.power_kw:
            pump_kw = minimum(pump_kw, self.heat_pump.capacity_kw(source_c, sink_c) / cop)
        return pump_kw * cop + self.heater.efficiency * (electricity_kw - pump_kw)

    def settled_temps_c(
        self, zone_temp_c: float, tank_temp_c: float, outdoor_temp_c: float
    ) -> dict[str, float]:
        """Return the node temperatures at which the emitter holds the zone steady without sun.

        Parameters
        ----------
        zone_temp_c, tank_temp_c, outdoor_temp_c
            T_z, T_tes and T_amb [°C].

        Returns
        -------
        dict
            Temperatures [°C] of "tank", "water", "floor", "zone" and "wall".
        """
        heat_kw = max(self.house.steady_heat_kw(zone_temp_c, outdoor_temp_c), 0.0)
        floor_temp_c = zone_temp_c + self.emitter.excess_k(heat_kw)
        return {
            "tank": tank_temp_c,
            "water": floor_temp_c + heat_kw / self.emitter.water_to_floor_kw_k,
            "floor": floor_temp_c,
            "zone": zone_temp_c,
            "wall": zone_temp_c - self.house.wall_inner_share * (zone_temp_c - outdoor_temp_c),
        }
