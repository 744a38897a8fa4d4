"""The transport for Home Assistant's entities, which converts their own units."""

import math
import time

from building.signals import FieldLimits, is_finite_number
from plant_link.bridge.home_assistant_api import EntityState, HomeAssistantClient
from plant_link.bridge.profile import (
    ENTITY_RANGES,
    TARGETS,
    DeviceProfile,
    HomeAssistant,
    Input,
    Output,
    Point,
    Value,
)
from plant_link.bridge.safeguard import Safeguard
from plant_link.bridge.transport import DeviceError, number_in
from plant_link.units import OF_SUFFIX, Linear, conversion

_UNITS = {
    **dict.fromkeys("ck", ("°C", "°F", "K")),
    "kw": ("W", "kW", "MW", "BTU/h"),
    "kwh": ("Wh", "kWh", "MWh", "kJ", "MJ", "GJ"),
}
"""Home Assistant's units, by the suffix of heatshift's name."""
_THERMOSTATS = ("climate", "water_heater")
_MEASURED = {**dict.fromkeys(_THERMOSTATS, "current_temperature"), "weather": "temperature"}
_SWITCHED = {"on": 1.0, "off": 0.0, "active": 1.0, "idle": 0.0, "paused": 0.0}
_SWITCHED |= {"cool": 1.0, "heat": 0.0}
_SWITCHES = {
    **dict.fromkeys(("switch", "input_boolean"), ("turn_off", "turn_on")),
    "timer": ("cancel", "start"),
}


class EntityTransport:
    """A `Transport` for the entities of one Home Assistant."""

    def __init__(self, settings: HomeAssistant, safeguard: Safeguard | None = None):
        self.client, self._safeguard = HomeAssistantClient(settings), safeguard
        self._reported_s: dict[str, float] = {}

    def close(self) -> None:
        """Close the connection."""
        self.client.close()

    def read(self, point: Input) -> float | None:
        """Return an entity's value in heatshift's unit, or None if it is not a number.

        Raises
        ------
        DeviceError
            If it is unavailable, or a temperature has not been reported within `max_age_minutes`.
        """
        entity, found = str(point.entity), self._available(point)
        # A meter or a power rightly stands still for months, and a thermostat has no sign of life.
        if point.suffix == "c" and point.domain == "sensor":
            oldest_s = time.time() - 60 * point.max_age_minutes
            if max(found.updated_s, self._reported_s.get(entity, 0)) < oldest_s:
                self._reported_s[entity] = self.client.reported_s(entity)
                if self._reported_s[entity] < oldest_s:
                    raise DeviceError(
                        f"{entity} has not reported for {point.max_age_minutes:g} minutes; "
                        "check the sensor, or raise max_age_minutes"
                    )
        return self.value_of(point, found)

    def value_of(self, point: Input, found: EntityState) -> float | None:
        """Return the reading in a present or past state, in heatshift's unit."""
        return self._number(point, found, point.attribute or _MEASURED.get(point.domain))

    def read_back(self, point: Output) -> Value | None:
        """Return the value that an entity holds: a thermostat's target, or else its state."""
        found = self._available(point)
        if found.state == "unknown" and point.domain not in _THERMOSTATS:
            return None
        has_words = any(isinstance(value, str) for value in point.extremes)
        number = self._number(point, found, "temperature" if point.domain in _THERMOSTATS else None)
        is_word = has_words or (number is None and point.domain.endswith("select"))
        return found.state if is_word else number

    def write(self, point: Output, value: Value) -> None:
        """Set an entity, which must be available, since Home Assistant would not say otherwise."""
        entity, domain, held = str(point.entity), point.domain, self.as_held(point, value)
        if domain in _SWITCHES:
            self.client.call(entity, _SWITCHES[domain][held == "on"])
        elif domain in _THERMOSTATS:
            self.client.call(entity, "set_temperature", temperature=held)
        elif domain.endswith("select"):
            self.client.call(entity, "select_option", option=held)
        else:
            self.client.call(entity, "set_value", value=held)

    def guard(self, point: Output, normal: Value | None) -> None:
        """Have the safeguard, unless it is declined, restore `normal` if its timer runs out."""
        if self._safeguard and normal is not None and point.domain != "timer":
            self._safeguard.cover(self.client, str(point.entity), str(self.as_held(point, normal)))

    def as_held(self, point: Output, value: Value) -> Value:
        """Return a value as its entity holds it: in its own unit, as its option, or on or off."""
        found = self._available(point)
        if point.domain in _SWITCHES:
            return "on" if value in (1, "on") else "off"
        if isinstance(value, str):
            return value
        unit = self._unit(point, found)
        value = round(unit.from_ours(value), 3)
        options = {number_in(str(text)): text for text in found.attributes.get("options", ())}
        return str(options.get(value, f"{value:g}")) if point.domain.endswith("select") else value

    def with_limits(self, profile: DeviceProfile) -> DeviceProfile:
        """Return the profile with each entity's own step, and within its own range."""
        outputs = {
            name: self._limited(name, output) if output.entity and name in TARGETS else output
            for name, output in profile.write.items()
        }
        return profile.model_copy(update={"write": outputs})

    def _limited(self, name: str, output: Output) -> Output:
        found = self.client.state(str(output.entity))  # an unavailable one keeps its limits
        unit, keys = self._unit(output, found), ("min", "max", "step")
        if output.domain in _THERMOSTATS:
            keys = "min_temp", "max_temp", "target_temp_step"
        low, high, step = (
            value if is_finite_number(value := found.attributes.get(key)) else None for key in keys
        )
        options = (number_in(str(text)) for text in found.attributes.get("options", ()))
        if len(numbers := sorted({n for n in options if n is not None})) > 1:
            low, high, step = numbers[0], numbers[-1], numbers[1] - numbers[0]
        step = max(output.step or 0, (step or (0.5 if unit.factor == 1 else 1)) * unit.factor)
        usual = ENTITY_RANGES.get(name, (0.0, 0.0))
        least, most = (u if v is None else v for u, v in zip(usual, output.limits, strict=False))
        low, high = (v if v is None else unit.to_ours(v) for v in (low, high))
        own, limits = FieldLimits(low, high), {}
        if name == "curve_offset_k":  # its orders are relative
            own = own.within(FieldLimits(output.unit_min, output.unit_max))
            limits = {"unit_min": own.min, "unit_max": own.max}
        else:
            least, most = own.nearest(least), own.nearest(most)
        least, most = step * math.ceil(least / step - 1e-6), step * math.floor(most / step + 1e-6)
        if least >= most:
            raise DeviceError(
                f"the range of {output.entity} leaves none for {name}; check that it is the right "
                "entity, or give its min and max in a profile"
            )
        return output.model_copy(
            update=limits | {"min": round(least, 9), "max": round(most, 9), "step": step}
        )

    def _available(self, point: Point) -> EntityState:
        found = self.client.state(str(point.entity))
        if found.state == "unavailable":
            raise DeviceError(f"{point.entity} is unavailable; check it in Home Assistant")
        return found

    def _number(self, point: Point, found: EntityState, attribute: str | None) -> float | None:
        text = str((found.attributes | {"state": found.state}).get(attribute or "state"))
        if (number := _SWITCHED.get(text, number_in(text))) is None:
            return None
        unit = self._unit(point, found)
        return round(unit.to_ours(number), 6)

    def _unit(self, point: Point, found: EntityState) -> Linear:
        if not point.suffix or "scale" in point.model_fields_set:
            return Linear(point.scale)
        attributes = found.attributes
        # Home Assistant converts whatever has this class as a temperature, even a difference.
        is_absolute = point.suffix == "k" and attributes.get("device_class") == "temperature"
        name = attributes.get("unit_of_measurement") or attributes.get("temperature_unit")
        if not name and point.domain in _MEASURED:
            name = self.client.request("get_config").get("unit_system", {}).get("temperature")
        units = _UNITS[suffix := "c" if is_absolute and name != "K" else point.suffix]
        if not name and point.suffix == "k":
            return Linear()
        if name not in units:
            raise DeviceError(
                f"{point.entity} has {f'the unit {name}' if name else 'no unit'}, and one of "
                f"{', '.join(units)} is needed; choose another, or give its scale in a profile"
            )
        return conversion(str(name), OF_SUFFIX[suffix])
