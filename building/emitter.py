"""What gives the heat to the rooms: a floor, or radiators."""

from pydantic import Field, field_validator

from building.parameters import Parameters
from building.symbolic import Expr, maximum

WATER_KWH_PER_L_K = 4.186 / 3600
LINEAR_AT_K = 20.0
"""The excess over the room at which an emitter's conductance is stated."""

# EN 442 rates a radiator with water from 75 to 65 °C in a room at 20 °C.
_RATED_EXCESS_K = 50.0
_RATED_SPREAD_K = 10.0
_STEEL_KWH_K_PER_KW = 0.003
_PIPES_L_PER_KW = 1.0
_FILM_OVER_FLOW = 10.0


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
    exponent: float = Field(
        1.0,
        ge=1,
        le=1.5,
        description="In the detailed plant, output goes with this power of the excess over the "
        "room, and H_fz holds at 20 K.",
    )

    @property
    def resistance_k_kw(self) -> float:
        """How much warmer than the zone the tank must be for each steady kW, at full flow."""
        return self.water_resistance_k_kw + 1 / self.to_zone_kw_k

    @property
    def water_resistance_k_kw(self) -> float:
        """The part of that up to the screed, which acts within minutes."""
        return 1 / self.max_flow_kw_k + 1 / self.water_to_floor_kw_k

    def beyond_linear_kw(self, excess_k: Expr) -> Expr:
        """H_fz ΔT ((ΔT / 20 K)^(n − 1) − 1): what the exponent adds to the linear output."""
        factor = (maximum(excess_k, 1) / LINEAR_AT_K) ** (self.exponent - 1)
        return self.to_zone_kw_k * excess_k * (factor - 1)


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
        """The radiators stand in for the screed, and give their rated curve's output at 20 K."""
        flow_kw_k = self.rated_kw / _RATED_SPREAD_K
        output_kw = self.rated_kw * (LINEAR_AT_K / _RATED_EXCESS_K) ** self.exponent
        film_kw_k = _FILM_OVER_FLOW * flow_kw_k
        # The model's water is at the return temperature, half a spread below a radiator's mean.
        resistance_k_kw = LINEAR_AT_K / output_kw - 1 / (2 * flow_kw_k) - 1 / film_kw_k
        per_kw = self.water_l_per_kw * WATER_KWH_PER_L_K + _STEEL_KWH_K_PER_KW
        return Emitter(
            capacity_kwh_k=max(self.rated_kw * per_kw, 0.01),
            to_zone_kw_k=1 / resistance_k_kw,
            water_capacity_kwh_k=max(self.rated_kw * _PIPES_L_PER_KW * WATER_KWH_PER_L_K, 0.005),
            water_to_floor_kw_k=film_kw_k,
            max_flow_kw_k=flow_kw_k,
            exponent=self.exponent,
        )
