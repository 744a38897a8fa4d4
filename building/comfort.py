"""What the people in the house want."""

from typing import Self

from pydantic import Field, model_validator

from building.parameters import Parameters

HOURS_PER_YEAR = 8760


class Comfort(Parameters):
    """The band in which the room temperature should stay."""

    min_temp_c: float = Field(20.0, ge=5, le=30, description="Lower edge of the band.")
    max_temp_c: float = Field(
        22.0, ge=5, le=35, description="Upper edge: the heating stores no heat beyond it."
    )
    too_cold_kh_per_year: float = Field(
        20.0,
        ge=0,
        le=10_000,
        description="Kelvin-hours below the band that are accepted; pro rata for shorter runs.",
    )

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.max_temp_c < self.min_temp_c:
            raise ValueError(
                f"max_temp_c ({self.max_temp_c:g}) is below min_temp_c ({self.min_temp_c:g}); "
                "set both"
            )
        return self

    def too_cold_limit_kh(self, hours: float) -> float:
        return self.too_cold_kh_per_year * hours / HOURS_PER_YEAR
