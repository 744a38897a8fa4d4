"""The heat emitter: floor heating, or radiators in the same two-node form."""

from functools import cached_property

from pydantic import Field, field_validator

from building.parameters import Parameters
from building.symbolic import Expr, maximum

WATER_KWH_PER_L_K = 4.186 / 3600
LINEAR_AT_K = 20.0
"""The excess temperature over the zone at which an emitter's conductance is stated [K]."""

# EN 442 rates a radiator with water from 75 to 65 °C in a room at 20 °C.
_RATED_EXCESS_K = 50.0
_RATED_SPREAD_K = 10.0
_STEEL_KWH_K_PER_KW = 0.003
_PIPES_L_PER_KW = 1.0
_FILM_TO_FLOW_RATIO = 10.0


class Emitter(Parameters):
    """The floor heating.

    It has two nodes, the water in the pipes (T_w) and the screed (T_f)::

        C_w dT_w/dt = Q_floor − H_wf (T_w − T_f)
        C_f dT_f/dt = H_wf (T_w − T_f) − H_fz (T_f − T_z)
        Q_floor = ṁ c_w (T_tes − T_w)

    T_z is the temperature of the zone and T_tes that of the buffer tank.

    Attributes
    ----------
    capacity_kwh_k
        Heat capacity of the screed, C_f [kWh/K].
    to_zone_kw_k
        Conductance from the screed to the zone, H_fz [kW/K].
    water_capacity_kwh_k
        Heat capacity of the water in the pipes, C_w [kWh/K].
    water_to_floor_kw_k
        Conductance from that water to the screed, H_wf [kW/K].
    max_flow_kw_k
        Heat capacity rate of the pump's full flow, ṁ_max c_w [kW/K].
    exponent
        The emitter exponent n, which only the detailed plant uses. See `beyond_linear_kw`.
    """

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
    exponent: float = Field(
        1.0,
        ge=1,
        le=1.5,
        description="Output goes with this power of the excess over the room, and H_fz holds at "
        "20 K.",
    )

    @cached_property
    def resistance_k_kw(self) -> float:
        """Steady thermal resistance from the tank to the zone at full flow [K/kW].

        R = 1 / (ṁ_max c_w) + 1 / H_wf + 1 / H_fz
        """
        return self.water_resistance_k_kw + 1 / self.to_zone_kw_k

    @cached_property
    def water_resistance_k_kw(self) -> float:
        """Thermal resistance from the tank to the screed, which settles within minutes [K/kW].

        R_w = 1 / (ṁ_max c_w) + 1 / H_wf
        """
        return 1 / self.max_flow_kw_k + 1 / self.water_to_floor_kw_k

    @property
    def mass_kwh_k(self) -> float:
        """The heat capacity of screed and water together [kWh/K]."""
        return self.capacity_kwh_k + self.water_capacity_kwh_k

    @property
    def lag_h(self) -> float:
        """The time constant with which the screed or the radiators warm the zone [h]."""
        return self.capacity_kwh_k / self.to_zone_kw_k

    def excess_k(self, heat_kw: Expr) -> Expr:
        """Return how much warmer than the zone it must be to give a heat flow [K].

        This inverts the power law Q = H_fz ΔT (ΔT / 20 K)^(n − 1), which is linear below 1 K.

        Parameters
        ----------
        heat_kw
            Q [kW].
        """
        linear_k = heat_kw / self.to_zone_kw_k
        share = maximum(linear_k / LINEAR_AT_K, LINEAR_AT_K**-self.exponent)
        return linear_k * share ** (1 / self.exponent - 1)

    def beyond_linear_kw(self, excess_k: Expr) -> Expr:
        """Return the heat that the emitter exponent n adds to the linear output H_fz ΔT [kW].

            Q = H_fz ΔT ((max(ΔT, 1 K) / 20 K)^(n − 1) − 1)

        Parameters
        ----------
        excess_k
            Temperature of the emitter above the zone's, ΔT [K].
        """
        factor = (maximum(excess_k, 1) / LINEAR_AT_K) ** (self.exponent - 1)
        return self.to_zone_kw_k * excess_k * (factor - 1)


AIR = Emitter(
    capacity_kwh_k=0.01,
    to_zone_kw_k=200,
    water_capacity_kwh_k=0.005,
    water_to_floor_kw_k=500,
    max_flow_kw_k=300,
)
"""The emitter of a unit that heats air: next to no mass, lag or resistance."""


class Radiators(Parameters):
    """Radiators, which take the place of the floor heating in [emitter]."""

    rated_kw: float = Field(
        0.0,
        ge=0,
        le=400,
        description="Their summed output at 75/65/20 °C (EN 442); 0 for floor heating.",
    )
    exponent: float = Field(1.3, ge=1, le=1.5, description="The radiator exponent.")
    water_l_per_kw: float = Field(
        6.0, ge=2, le=30, description="Water in them: about 6 for panels, 12 for cast iron."
    )

    @field_validator("rated_kw")
    @classmethod
    def _none_or_enough(cls, rated_kw: float) -> float:
        if 0 < rated_kw < 1:
            raise ValueError("it must be at least 1 kW, or 0 for floor heating")
        return rated_kw

    def as_emitter(self) -> Emitter:
        """Return the equivalent emitter, with the radiators in the place of the screed.

        A radiator whose mean temperature is ΔT above the zone's gives ::

            Q = Q_rated (ΔT / 50 K)^n

        The equivalent emitter is linear, and matches this at ΔT = 20 K. Its flow is that of the
        rating, and its capacity that of the radiators' water and steel.
        """
        flow_kw_k = self.rated_kw / _RATED_SPREAD_K
        output_kw = self.rated_kw * (LINEAR_AT_K / _RATED_EXCESS_K) ** self.exponent
        film_kw_k = _FILM_TO_FLOW_RATIO * flow_kw_k
        # The model's water is at the return temperature, half a spread below a radiator's mean.
        resistance_k_kw = LINEAR_AT_K / output_kw - 1 / (2 * flow_kw_k) - 1 / film_kw_k
        capacity_per_kw = self.water_l_per_kw * WATER_KWH_PER_L_K + _STEEL_KWH_K_PER_KW
        return Emitter(
            capacity_kwh_k=max(self.rated_kw * capacity_per_kw, 0.01),
            to_zone_kw_k=1 / resistance_k_kw,
            water_capacity_kwh_k=max(self.rated_kw * _PIPES_L_PER_KW * WATER_KWH_PER_L_K, 0.005),
            water_to_floor_kw_k=film_kw_k,
            max_flow_kw_k=flow_kw_k,
            exponent=self.exponent,
        )
