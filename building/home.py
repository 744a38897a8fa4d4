"""The house, its emitter, the tanks and the heat sources, as one network."""

from pydantic import Field, field_validator

from building.emitter import WATER_KWH_PER_L_K, Emitter
from building.grid_limits import GridLimits
from building.heat_pump import HeatPump
from building.hot_water import HotWater
from building.onboard_control import SETTLING_H, OnboardControl
from building.parameters import Parameters
from building.rc_network import Link, RCNetwork
from building.symbolic import Expr, maximum

PIPEWORK_L = 30.0
"""Without a buffer, the water in the unit and its pipes stands in for the tank."""
_LEAST_BUFFER_L = 20.0
_HYSTERESIS_K = 1.5


class House(Parameters):
    """The heated rooms, as one zone."""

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

    @property
    def mass_kwh_k(self) -> float:
        return self.capacity_kwh_k + self.wall_capacity_kwh_k

    def envelope(self, with_wall: bool | None = None) -> RCNetwork:
        """The zone, and the wall if it has one."""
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
        return self.solar_aperture_m2 / 1000 * ghi_w_m2

    def gains_kw(self, ghi_w_m2: Expr) -> Expr:
        """Q_int + Q_sol."""
        return self.internal_gains_kw + self.solar_gains_kw(ghi_w_m2)

    def steady_heat_kw(self, zone_temp_c: Expr, outdoor_temp_c: Expr, ghi_w_m2: Expr = 0.0) -> Expr:
        """The heat that holds the zone's temperature; negative where the gains exceed the loss."""
        return self.heat_loss_kw_k * (zone_temp_c - outdoor_temp_c) - self.gains_kw(ghi_w_m2)


class Tank(Parameters):
    """The buffer tank between the heat pump and the floor."""

    volume_l: float = Field(
        800.0, ge=0, le=100_000, description="Volume of water; 0 for no buffer."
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
        if 0 < volume_l < _LEAST_BUFFER_L:
            raise ValueError(f"it must be at least {_LEAST_BUFFER_L:g} litres, or 0 for no buffer")
        return volume_l

    @property
    def capacity_kwh_k(self) -> float:
        return (self.volume_l or PIPEWORK_L) * WATER_KWH_PER_L_K


class Heater(Parameters):
    """The electric heating element in the tank."""

    power_kw: float = Field(6.0, ge=0, le=1000, description="Electric power; 0 for none.")
    efficiency: float = Field(1.0, gt=0, le=1, description="Heat over electricity (η_he).")


class Home(Parameters):
    """Everything physical. The defaults are the Standard House."""

    house: House = House()
    emitter: Emitter = Emitter()
    tank: Tank = Tank()
    heat_pump: HeatPump = HeatPump()
    heater: Heater = Heater()
    hot_water: HotWater = HotWater()
    unit: OnboardControl = OnboardControl()
    grid: GridLimits = GridLimits()

    @property
    def has_buffer(self) -> bool:
        return self.tank.volume_l > 0

    @property
    def has_hot_water(self) -> bool:
        return self.hot_water.volume_l > 0

    @property
    def tank_loss_kw_k(self) -> float:
        return self.tank.loss_kw_k if self.has_buffer else 0.0

    @property
    def gain_kw_k(self) -> float:
        """What the unit adds to the emitter's heat for each kelvin that the tank is short."""
        if self.has_buffer:
            return self.tank.capacity_kwh_k / SETTLING_H
        return 0.5 / self.emitter.water_resistance_k_kw

    @property
    def hysteresis_k(self) -> float:
        """Following a temperature, the unit starts this far below it and stops this far above.

        Without a buffer that must span the jump which the compressor's least output causes.
        """
        if self.has_buffer:
            return _HYSTERESIS_K
        least_kw = self.heat_pump.least_share * self.heat_pump.rated_kw
        return _HYSTERESIS_K + least_kw * self.emitter.water_resistance_k_kw / 2

    def network(self, with_hot_water: bool = True) -> RCNetwork:
        """Tank, pipe water, screed, zone and any wall, and last the hot-water tank if there is one.

        The pumped heat between the first two is an input.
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
        """The coolest tank that delivers a steady heat to the zone."""
        return zone_temp_c + maximum(heat_kw, 0) * self.emitter.resistance_k_kw

    def settled_temps_c(
        self, zone_temp_c: float, tank_temp_c: float, outdoor_temp_c: float
    ) -> dict[str, float]:
        """Every node's temperature, if the floor has been holding the zone where it is."""
        heat_kw = max(self.house.steady_heat_kw(zone_temp_c, outdoor_temp_c), 0.0)
        floor_temp_c = zone_temp_c + heat_kw / self.emitter.to_zone_kw_k
        return {
            "tank": tank_temp_c,
            "water": floor_temp_c + heat_kw / self.emitter.water_to_floor_kw_k,
            "floor": floor_temp_c,
            "zone": zone_temp_c,
            "wall": zone_temp_c - self.house.wall_inner_share * (zone_temp_c - outdoor_temp_c),
        }
