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

from functools import cached_property
from typing import Literal, Self

from pydantic import Field, field_validator

from building.devices import DEVICE_ORDERS, Devices
from building.emitter import WATER_KWH_PER_L_K, Emitter
from building.grid_limits import GridLimits
from building.heat_pump import HeatPump
from building.onboard_control import SETTLING_H, OnboardControl
from building.parameters import Parameters
from building.rc_network import Link, RCNetwork
from building.symbolic import Expr, maximum, minimum

PIPEWORK_L = 30.0
"""Without a buffer, the water in the unit and its pipes takes the place of the tank [l]."""
_FULLY_SHADED_K = 2.0
_MIN_BUFFER_L = 20.0
_HYSTERESIS_K = 1.5


class House(Parameters):
    """The heated rooms, as one zone.

        C_z dT_z/dt = Q_emitter − H_za (T_z − T_amb) + Q_int + A_sol GHI

    Attributes
    ----------
    heat_loss_kw_k
        Heat loss coefficient for transmission and ventilation, H_za [kW/K].
    capacity_kwh_k
        Heat capacity of the zone, C_z [kWh/K].
    internal_gains_kw
        Mean heat from people and appliances, Q_int [kW].
    solar_aperture_m2
        Solar gain per unit of global horizontal irradiance GHI, A_sol [m²].
    wall_capacity_kwh_k
        Heat capacity of a wall node behind the zone [kWh/K], or 0 for none. See `envelope`.
    wall_loss_share
        The share s of the heat loss that passes through the wall.
    wall_inner_share
        The share r of the wall's resistance that lies between zone and wall.
    shade_above_c
        The zone temperature from which the occupants shade and air [°C].
    shading_share
        The share of the solar gains that blinds keep out.
    airing_factor
        The conductance of open windows, as a multiple of H_za.
    """

    heat_loss_kw_k: float = Field(
        0.19, gt=0, le=20, description="Heat lost through walls and airing, per kelvin (H_za)."
    )
    capacity_kwh_k: float = Field(
        6.9, ge=0.05, le=2000, description="Heat capacity of air, furniture and walls (C_z)."
    )
    internal_gains_kw: float = Field(
        0.45, ge=0, le=100, description="Mean heat from people and appliances (Q_int)."
    )
    solar_aperture_m2: float = Field(
        6.0, ge=0, le=1000, description="Solar gain divided by the horizontal irradiance."
    )
    wall_capacity_kwh_k: float = Field(
        0.0, ge=0, le=5000, description="A slower mass behind the zone, besides C_z; 0 for none."
    )
    wall_loss_share: float = Field(
        0.5, gt=0, le=1, description="The share of the heat loss that goes through that wall."
    )
    wall_inner_share: float = Field(
        0.1, gt=0, lt=1, description="The share of its resistance that is on the inside."
    )

    shade_above_c: float = Field(
        24.0,
        ge=18,
        le=60,
        description="From this room temperature people shade and air, fully 2 K above it. "
        "It is at least 1 K above comfort.max_temp_c.",
    )
    shading_share: float = Field(
        0.7, ge=0, le=1, description="The share of the sun that they then keep out."
    )
    airing_factor: float = Field(
        2.0,
        ge=0,
        le=20,
        description="What open windows add to the heat loss, as a multiple of it. They are opened "
        "only when it is cooler outside.",
    )

    @property
    def mass_kwh_k(self) -> float:
        """The heat capacity of zone and wall together [kWh/K]."""
        return self.capacity_kwh_k + self.wall_capacity_kwh_k

    def envelope(self, with_wall: bool | None = None) -> RCNetwork:
        """Return the network of the zone, the wall if there is one, and the outdoor boundary.

        With a wall, the conductances are as follows, so the steady heat loss stays H_za::

            zone to outdoors   (1 − s) H_za
            zone to wall       s H_za / r
            wall to outdoors   s H_za / (1 − r)

        Parameters
        ----------
        with_wall
            Whether to include the wall. By default it is included if its capacity is positive.
            Give this when the capacity is a symbol.
        """
        if not (self.wall_capacity_kwh_k > 0 if with_wall is None else with_wall):
            link = Link("zone", "outdoor", self.heat_loss_kw_k)
            return RCNetwork({"zone": self.capacity_kwh_k}, (link,))
        through_kw_k = self.wall_loss_share * self.heat_loss_kw_k
        return RCNetwork(
            {"zone": self.capacity_kwh_k, "wall": self.wall_capacity_kwh_k},
            (
                Link("zone", "outdoor", self.heat_loss_kw_k - through_kw_k),
                Link("zone", "wall", through_kw_k / self.wall_inner_share),
                Link("wall", "outdoor", through_kw_k / (1 - self.wall_inner_share)),
            ),
        )

    def solar_gains_kw(self, ghi_w_m2: Expr) -> Expr:
        """Return the solar gains, Q_sol = A_sol GHI [kW].

        Parameters
        ----------
        ghi_w_m2
            Global horizontal irradiance [W/m²].
        """
        return self.solar_aperture_m2 / 1000 * ghi_w_m2

    def gains_kw(self, ghi_w_m2: Expr) -> Expr:
        """Return the internal and solar gains, Q_int + Q_sol [kW].

        Parameters
        ----------
        ghi_w_m2
            Global horizontal irradiance [W/m²].
        """
        return self.internal_gains_kw + self.solar_gains_kw(ghi_w_m2)

    def shading_and_airing_kw(
        self, zone_temp_c: Expr, outdoor_temp_c: Expr, solar_kw: Expr, hours: float
    ) -> tuple[Expr, Expr]:
        """Return the sun that the occupants keep out, and the heat that they air away [kW].

        With u = clip((T_z − T_shade) / 2 K, 0, 1)::

            Q_shading = u s Q_solar,  Q_airing = u a H_za max(T_z − T_a, 0)

        Parameters
        ----------
        zone_temp_c, outdoor_temp_c
            T_z and T_a [°C].
        solar_kw
            The solar gains without shading [kW].
        hours
            How long they are held [h]. Airing stops short of cooling the zone below T_shade.
        """
        excess_k = maximum(zone_temp_c - self.shade_above_c, 0)
        use = minimum(excess_k / _FULLY_SHADED_K, 1)
        open_kw = (
            self.airing_factor * self.heat_loss_kw_k * maximum(zone_temp_c - outdoor_temp_c, 0)
        )
        airing_kw = minimum(use * open_kw, excess_k * self.capacity_kwh_k / hours)
        return use * self.shading_share * solar_kw, airing_kw

    def steady_heat_kw(self, zone_temp_c: Expr, outdoor_temp_c: Expr, ghi_w_m2: Expr = 0.0) -> Expr:
        """Return the heat demand in the steady state [kW], negative where gains exceed the loss.

            Q = H_za (T_z − T_amb) − Q_int − Q_sol

        Parameters
        ----------
        zone_temp_c, outdoor_temp_c
            T_z and T_amb [°C].
        ghi_w_m2
            Global horizontal irradiance [W/m²].
        """
        return self.heat_loss_kw_k * (zone_temp_c - outdoor_temp_c) - self.gains_kw(ghi_w_m2)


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
    """

    house: House = House()
    emitter: Emitter = Emitter()
    tank: Tank = Tank()
    heat_pump: HeatPump = HeatPump()
    heater: Heater = Heater()
    unit: OnboardControl = OnboardControl()
    grid: GridLimits = GridLimits()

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
            present. Its boundaries are "surroundings" and "outdoor".
        """
        envelope = self.house.envelope()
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
        return RCNetwork(capacities_kwh_k, tuple(links))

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
