"""The settings and input data that define a simulated plant."""

from typing import Literal

from pydantic import Field

from building import Comfort, Home
from building.parameters import Parameters


class PlantSettings(Parameters):
    """The simulated plant. All keys but `model` concern the detailed one alone.

    Attributes
    ----------
    model
        "matched" is the controller's own model with noise-free sensors. "detailed" adds parameter
        errors, quick air and slow mass, stratified tanks, cycling, defrosting, the sun by façade,
        occupants, wind and sensor noise.
    parameter_error
        The relative error of each uncertain parameter. Its sign is drawn from the seed.
    sensor_noise_k
        Standard deviation of the temperature sensors' noise [K].
    room_sensor_offset_k, room_sensor_sun_k, room_sensor_outdoor_share
        The errors of a badly placed room sensor, b [K], g [K] and s. With the irradiance G it
        reads T_z + b + g G / (1000 W/m²) − s (T_z − T_amb).
    buffer_mixing
        The share of the emitter's flow that comes straight from its own return, and not from the
        top of a buffer in parallel.
    hides_unit
        Whether the controller is not told `building.onboard_control.OWN_SETTINGS`.
    """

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
    room_sensor_offset_k: float = Field(
        0.0, ge=-5, le=5, description="The room sensor always reads this much too high."
    )
    room_sensor_sun_k: float = Field(
        0.0, ge=0, le=20, description="In a sunny spot: how much more it reads at 1000 W/m²."
    )
    room_sensor_outdoor_share: float = Field(
        0.0, ge=0, le=0.3, description="In a cold spot: the outdoor air's share in its reading."
    )
    unit_sensor_k: float = Field(
        1.0,
        ge=-5,
        le=5,
        description="An air-to-air unit's own sensor hangs high, and reads this much more than the "
        "room. At full heat it reads half as much more again.",
    )
    buffer_mixing: float = Field(
        0.0,
        ge=0,
        le=0.8,
        description="The share of return water that a buffer in parallel mixes into the flow.",
    )
    hides_unit: bool = Field(
        False,
        description="Keep the unit's curve, room control and offset step from the controller.",
    )


class Initial(Parameters):
    """The state in which a run starts. The floor starts as warm as it must be to hold the room.

    Attributes
    ----------
    zone_temp_c
        Zone temperature [°C], or None for the middle of the comfort band.
    tank_temp_c
        Temperature of the buffer tank [°C].
    hot_water_temp_c
        Temperature of the hot-water tank [°C], or None for its target.
    """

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
        """The end of the last step, in UTC seconds since 1970."""
        return self.start_s + self.step_s * len(self.temp_c)


class PowerProfile(Parameters):
    """Mean power on a regular grid of UTC seconds."""

    start_s: int
    step_s: int
    kw: list[float]


class PlantSpec(Parameters):
    """All that a plant process needs. Equal specs give equal plants.

    Attributes
    ----------
    home
        The nominal home, before any parameter error.
    settings
        The kind of plant.
    seed
        The seed of parameter errors, internal gains and sensor noise.
    start_s
        The start of the simulation, in UTC seconds since 1970.
    zone_temp_c, tank_temp_c, hot_water_temp_c
        Initial temperatures [°C]. Without one, the hot water starts at its target.
    comfort
        The comfort band for which the onboard control is set up.
    timezone
        The time zone of all schedules.
    profiles
        Those of "pv", "household" and "hot_water" that the home has.
    weather
        The weather. The simulation cannot run past its end.
    """

    home: Home
    settings: PlantSettings
    seed: int
    start_s: int
    zone_temp_c: float
    tank_temp_c: float
    hot_water_temp_c: float | None = None
    comfort: Comfort = Comfort()
    timezone: str = "UTC"
    profiles: dict[str, PowerProfile] = Field(default_factory=dict)
    weather: WeatherSpec
