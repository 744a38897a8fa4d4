"""The house, its floor heating, the tank and the heat sources, as one network."""

from pydantic import Field

from building.algebra import Value, maximum
from building.heat_pump import HeatPump
from building.network import Link, Network
from building.parameters import Parameters

WATER_KWH_PER_L_K = 4.186 / 3600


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

    def solar_gains_kw(self, ghi_w_m2: Value) -> Value:
        return self.solar_aperture_m2 / 1000 * ghi_w_m2

    def gains_kw(self, ghi_w_m2: Value) -> Value:
        """Q_int + Q_sol."""
        return self.internal_gains_kw + self.solar_gains_kw(ghi_w_m2)

    def steady_heat_kw(
        self, zone_temp_c: Value, outdoor_temp_c: Value, ghi_w_m2: Value = 0.0
    ) -> Value:
        """The heat that holds the zone's temperature; negative where the gains exceed the loss."""
        return self.heat_loss_kw_k * (zone_temp_c - outdoor_temp_c) - self.gains_kw(ghi_w_m2)


class Emitter(Parameters):
    """The floor heating."""

    capacity_kwh_k: float = Field(
        5.4, ge=0.01, le=2000, description="Heat capacity of the screed (C_f)."
    )
    to_zone_kw_k: float = Field(
        1.05, gt=0, le=200, description="Conductance from the screed to the zone (H_fz)."
    )
    water_capacity_kwh_k: float = Field(
        0.13, ge=0.005, le=50, description="Heat capacity of the water in the pipes (C_w)."
    )
    water_to_floor_kw_k: float = Field(
        2.5, gt=0, le=500, description="Conductance from that water to the screed (H_wf)."
    )
    max_flow_kw_k: float = Field(
        1.4, gt=0, le=300, description="Full flow of the pump times water's specific heat (ṁ c_w)."
    )

    @property
    def resistance_k_kw(self) -> float:
        """How much warmer than the zone the tank must be for each steady kW, at full flow."""
        return 1 / self.max_flow_kw_k + 1 / self.water_to_floor_kw_k + 1 / self.to_zone_kw_k


class Tank(Parameters):
    """The buffer tank between the heat pump and the floor."""

    volume_l: float = Field(800.0, ge=20, le=100_000, description="Volume of water.")
    loss_kw_k: float = Field(
        0.003, ge=0, le=1, description="Heat lost to the surroundings, per kelvin (UA_tes)."
    )
    max_temp_c: float = Field(
        55.0, ge=25, le=90, description="The heat pump and the element cut out here."
    )
    surroundings_temp_c: float = Field(
        15.0, ge=-10, le=35, description="Temperature of the unheated room around it (T_sur)."
    )

    @property
    def capacity_kwh_k(self) -> float:
        return self.volume_l * WATER_KWH_PER_L_K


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

    def network(self) -> Network:
        """Tank, pipe water, screed and zone. The pumped heat between the first two is an input."""
        return Network(
            {
                "tank": self.tank.capacity_kwh_k,
                "water": self.emitter.water_capacity_kwh_k,
                "floor": self.emitter.capacity_kwh_k,
                "zone": self.house.capacity_kwh_k,
            },
            (
                Link("tank", "surroundings", self.tank.loss_kw_k),
                Link("water", "floor", self.emitter.water_to_floor_kw_k),
                Link("floor", "zone", self.emitter.to_zone_kw_k),
                Link("zone", "outdoor", self.house.heat_loss_kw_k),
            ),
        )

    def steady_tank_temp_c(self, zone_temp_c: Value, heat_kw: Value) -> Value:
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
        }
