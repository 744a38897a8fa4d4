"""The map between an FMU's variables and the protocol's fields.

The fields of these models are the keys of a map's TOML file.
"""

from collections.abc import Collection, Iterable
from datetime import datetime
from difflib import get_close_matches
from typing import Literal, Self, get_args

from pydantic import AwareDatetime, Field, model_validator

from building.onboard_control import INTERFACE_FIELDS, Interface, interfaces_of
from building.parameters import Parameters
from building.signals import SENSORS, SETPOINT_FIELDS, SgReady

FORMAT_VERSION = 1
DAY_S = 86_400
SENSOR_OF_TRUTH = {
    "zone_temp_c": "zone_temp_c",
    "tank_temp_c": "tank_temp_c",
    "outdoor_temp_c": "outdoor_temp_c",
    "electricity_kwh": "electricity_meter_kwh",
    "heat_kwh": "heat_meter_kwh",
    "hot_water_temp_c": "hot_water_temp_c",
    "hot_water_kwh": "hot_water_meter_kwh",
}
"""The measurement that stands for each true value that the map leaves out."""
HOT_WATER_TRUTH = {
    "hot_water_temp_c": "temp_c",
    "hot_water_kwh": "heat_kwh",
    "hot_water_drawn_kwh": "drawn_kwh",
    "hot_water_unmet_kwh": "unmet_kwh",
    "disinfections": "disinfections",
}
"""The attribute of `HotWaterTruth` that each of these keys goes to."""
TRUTH_FIELDS = (
    *(SENSOR_OF_TRUTH | HOT_WATER_TRUTH),
    *("heater_kwh", "gains_kwh", "losses_kwh", "stored_kwh"),
)
_NEEDED = ("zone_temp_c", "electricity_meter_kwh")
"""Without these measurements there is neither control nor a cost."""


class Scaled(Parameters):
    """A number of the model: `scale` × variable + `offset`, in `unit`."""

    unit: str | None = None
    """By default, the unit that the FMU declares."""
    scale: float = 1.0
    offset: float = 0.0

    @model_validator(mode="before")
    @classmethod
    def _from_a_name(cls, given: object) -> object:
        return {"variable": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _can_be_inverted(self) -> Self:
        if self.scale == 0:
            raise ValueError("scale must not be 0")
        return self


class Source(Scaled):
    """A value that is read from the model: one variable, or the sum of several."""

    variable: str | None = None
    sum: tuple[str, ...] = Field((), max_length=1000)

    @model_validator(mode="after")
    def _has_variables(self) -> Self:
        if (self.variable is None) == (not self.sum):
            raise ValueError("give it either a variable or a sum")
        return self

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the variables to add up."""
        return self.sum if self.variable is None else (self.variable,)


class Compressor(Source):
    """A signal that shows whether the compressor runs."""

    above: float = 0.0
    """It runs while the signal is above this."""


class InnerLoop(Parameters):
    """A PI controller with feed-forward, from a setpoint to a signal such as a compressor's speed.

    The gains are per unit of the setpoint's field, which is a kW or a K.
    """

    feedback: Source
    """The value that is to follow the setpoint."""
    feed_forward: float = 0.0
    gain: float = Field(0.0, ge=0)
    integral_gain_per_h: float = Field(0.0, ge=0)
    min_signal: float = 0.0
    max_signal: float = 1.0

    @model_validator(mode="after")
    def _can_act(self) -> Self:
        if not (self.feed_forward or self.gain or self.integral_gain_per_h):
            raise ValueError("give it a feed_forward, a gain or an integral_gain_per_h")
        if self.min_signal >= self.max_signal:
            raise ValueError("min_signal must be below max_signal")
        return self


class Target(Scaled):
    """The input of the model that a setpoint's field goes to."""

    variable: str
    activate: str | None = None
    """An input that is true while the field is given, and false under the model's own control."""
    normal: float | None = None
    """The variable's value while the field is not given. By default, its value at the start."""
    min: float | None = None
    """The least setpoint that is followed, in the protocol's unit."""
    max: float | None = None
    """The greatest setpoint that is followed, in the protocol's unit."""
    states: dict[SgReady, float] | None = None
    """For sg_ready: the variable's value in each state."""
    loop: InnerLoop | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min must not be above max")
        if (self.loop or self.states) and self.model_fields_set & set(Scaled.model_fields):
            raise ValueError(
                "a loop or states give the variable's own value; remove its unit, scale and offset"
            )
        return self


class Parameter(Parameters):
    """A parameter or a constant input, which is set before the model is initialised."""

    variable: str
    value: bool | float | str


class Time(Parameters):
    """The model's clock."""

    origin: AwareDatetime
    """The instant at which the model's time is 0."""
    start: AwareDatetime | None = None
    """Where the plant's clock starts. By default, after a warm-up from the origin."""
    days: float | None = Field(None, gt=0, le=36_500)
    """How long after the start the model stops, for an FMU that must know its stop time."""
    warm_up_days: float = Field(0.0, ge=0, le=3650)
    """How long the model runs under its own control before the start."""
    step_s: int = Field(60, ge=1, le=3600)
    """The longest communication step [s]."""
    tolerance: float | None = Field(None, gt=0, lt=1)
    """The relative tolerance of the FMU's solver. By default, the FMU's own."""

    @model_validator(mode="after")
    def _starts_after_the_origin(self) -> Self:
        if self.start_s < self.warm_up_s:
            earliest = self.instant(self.warm_up_s).isoformat(timespec="minutes")
            raise ValueError(
                f"the warm-up would begin before the model's time 0; start at {earliest} or later"
            )
        return self

    @property
    def warm_up_s(self) -> int:
        """The length of the warm-up [s], in whole steps."""
        return self.step_s * round(self.warm_up_days * DAY_S / self.step_s)

    @property
    def start_s(self) -> int:
        """The model's time at the start [s]."""
        return round((self.start - self.origin).total_seconds()) if self.start else self.warm_up_s

    @property
    def stop_s(self) -> int | None:
        """The model's time at which it stops [s], if it does."""
        return None if self.days is None else self.start_s + round(self.days * DAY_S)

    def instant(self, model_s: float) -> datetime:
        """Convert a time of the model [s] to an instant, in the origin's time zone."""
        return datetime.fromtimestamp(self.origin.timestamp() + model_s, self.origin.tzinfo)


class FmuMap(Parameters):
    """How one FMU appears as a plant."""

    version: Literal[1] = 1
    name: str = Field("FMU", max_length=200)
    accepts: tuple[Interface, ...] | None = None
    """The interfaces to offer. By default, all that the setpoints allow."""
    parameters: tuple[Parameter, ...] = ()
    time: Time
    measurement: dict[str, Source]
    truth: dict[str, Source] = Field(default_factory=dict)
    compressor: Compressor | None = None
    setpoint: dict[str, Target] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _fields_are_known(self) -> Self:
        _check_names("measurement", self.measurement, SENSORS)
        _check_names("truth", self.truth, TRUTH_FIELDS)
        _check_names("setpoint", self.setpoint, SETPOINT_FIELDS)
        for name in _NEEDED:
            if name not in self.measurement:
                raise ValueError(f"measurement.{name} is missing; name the variable that gives it")
        lacking = [name for name in HOT_WATER_TRUTH if name not in self.true_sources]
        if lacking and self.truth.keys() & HOT_WATER_TRUTH:
            raise ValueError(
                f"the truth has all of hot water or none; add {', '.join(lacking)} to it"
            )
        states = get_args(SgReady)
        for name, target in self.setpoint.items():
            if name == "sg_ready" and (target.loop or set(target.states or ()) != set(states)):
                raise ValueError(
                    f"setpoint.sg_ready needs states for {', '.join(states)}, and takes no loop"
                )
            if name != "sg_ready" and target.states:
                raise ValueError(f"setpoint.{name} is a number; remove its states")
        for interface in self.accepts or ():
            if (needed := INTERFACE_FIELDS[interface][0]) not in self.setpoint:
                raise ValueError(f"accepts names {interface}, which needs setpoint.{needed}")
        return self

    @property
    def takes(self) -> tuple[str, ...]:
        """The fields of a setpoint that reach the model, in their order of precedence."""
        return tuple(name for name in SETPOINT_FIELDS if name in self.setpoint)

    @property
    def limits(self) -> dict[str, dict[str, float]]:
        """The `min` and `max` of each field that has any, as `describe` reports them."""
        return {
            name: bounds
            for name, target in self.setpoint.items()
            if (bounds := target.model_dump(include={"min", "max"}, exclude_none=True))
        }

    @property
    def interfaces(self) -> tuple[Interface, ...]:
        """The interfaces that the plant offers."""
        return interfaces_of(self.takes) if self.accepts is None else self.accepts

    @property
    def true_sources(self) -> dict[str, Source]:
        """Where each true value comes from, with the measurements for those left out."""
        sensed = {
            name: self.measurement[sensor]
            for name, sensor in SENSOR_OF_TRUTH.items()
            if sensor in self.measurement
        }
        return sensed | self.truth


def _check_names(section: str, names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            nearest = get_close_matches(name, known, 1)
            hint = f"did you mean {nearest[0]}?" if nearest else f"choose from {', '.join(known)}"
            raise ValueError(f"{section}.{name} is no field of the protocol; {hint}")
