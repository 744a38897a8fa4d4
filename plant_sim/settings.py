"""What defines a simulated plant."""

from typing import Literal

from pydantic import Field

from building import Comfort, Home
from building.parameters import Parameters


class PlantSettings(Parameters):
    """The simulated plant. All keys but `model` concern the detailed one alone."""

    model: Literal["detailed", "matched"] = Field(
        "detailed",
        description="detailed differs from the controller's model as a real house would; "
        "matched is that model, with clean sensors.",
    )
    parameter_error: float = Field(
        0.1,
        ge=0,
        le=0.5,
        description="Each capacity, conductance and gain is off by this share, up or down by seed.",
    )
    sensor_noise_k: float = Field(
        0.05, ge=0, le=2, description="Standard deviation of the temperature sensors' noise."
    )


class Initial(Parameters):
    """The state in which a run starts. The floor starts as warm as it must be to hold the room."""

    zone_temp_c: float | None = Field(
        None, ge=-10, le=45, description="Room temperature. Unset: the middle of the comfort band."
    )
    tank_temp_c: float = Field(30.0, ge=1, le=95, description="Tank temperature.")
    hot_water_temp_c: float | None = Field(
        None, ge=1, le=95, description="Hot water's temperature. Unset: freshly charged."
    )


class WeatherSpec(Parameters):
    """Temperature readings and mean irradiance on a regular grid of UTC seconds."""

    start_s: int
    step_s: int
    temp_c: list[float]
    ghi_w_m2: list[float]

    @property
    def end_s(self) -> int:
        return self.start_s + self.step_s * len(self.temp_c)


class PowerProfile(Parameters):
    """Mean power on a regular grid of UTC seconds."""

    start_s: int
    step_s: int
    kw: list[float]


class PlantSpec(Parameters):
    """All that a plant process needs. Equal specs give equal plants."""

    home: Home
    settings: PlantSettings
    seed: int
    start_s: int
    zone_temp_c: float
    tank_temp_c: float
    hot_water_temp_c: float | None = None
    comfort: Comfort = Comfort()
    """What the unit's own control is set up to keep safely."""
    timezone: str = "UTC"
    profiles: dict[str, PowerProfile] = Field(default_factory=dict)
    """Those that the home has of pv, household and hot_water."""
    weather: WeatherSpec
