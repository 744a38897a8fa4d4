"""Read every point of a profile, without writing to the unit."""

import time
from typing import NamedTuple

from plant_link.bridge.profile import DeviceProfile, Input, Output
from plant_link.bridge.transport import DeviceError, Result, Transports, named_parts

_TOPIC_TIMEOUT_S = 5.0
"""How long a check waits for topics."""


class CheckedPoint(NamedTuple):
    """The result of reading one point.

    Attributes
    ----------
    name, place
        Its name in the profile, and its register or topic.
    value
        The value in heatshift's unit, if there is one.
    fault
        Why the bridge could not work with it, or None.
    shown
        The result as text for a table.
    """

    name: str
    place: str
    value: float | None
    fault: str | None
    shown: str


def check_profile(profile: DeviceProfile, transports: Transports) -> list[CheckedPoint]:
    """Read every input of a profile, and every output that can be read. Nothing is set."""
    sources = dict(profile.read)
    for section in ("show", "require"):
        sources |= {f"{section}.{name}": point for name, point in getattr(profile, section).items()}
    for name, output in profile.write.items():
        if output.read_back or output.kind == "address":
            place = output.model_dump(include=Input.model_fields.keys() - {"states"})
            sources[f"write.{name}"] = output.read_back or Input(**place)
    points = {
        name: part.model_copy(update={"also": ()}) for name, part in named_parts(sources).items()
    }
    deadline_s, found = time.monotonic() + _TOPIC_TIMEOUT_S, transports.read_all(points)
    while time.monotonic() < deadline_s and (
        silent := {n: p for n, p in points.items() if p.topic and isinstance(found[n], DeviceError)}
    ):
        time.sleep(0.1)
        found |= transports.read_all(silent)
    rows = [_checked_point(name, point, found[name]) for name, point in points.items()]
    entities = {f"write.{name}": output for name, output in profile.write.items() if output.entity}
    return rows + [_checked_entity(name, output, transports) for name, output in entities.items()]


def _checked_entity(name: str, output: Output, transports: Transports) -> CheckedPoint:
    try:
        held = transports.of(output).read_back(output)
    except DeviceError as error:
        return CheckedPoint(name, output.place, None, str(error), "cannot be read")
    if isinstance(held, str):
        return CheckedPoint(name, output.place, None, None, held)
    return _checked_point(name, Input(entity=output.entity), held)


def _checked_point(name: str, point: Input, value: Result) -> CheckedPoint:
    if isinstance(value, DeviceError):
        return CheckedPoint(name, point.place, None, str(value), "cannot be read")
    states = "".join(f" ({state})" for state, n in (point.states or {}).items() if n == value)
    shown = "not available" if value is None else f"{value:.10g}{states}"
    fault = None
    if value is None and not name.startswith(("show.", "write.")):
        fault = (
            f"{point.place} has no value for {name}; if that sensor is not fitted, "
            "leave it out of a profile that extends this one"
        )
    elif point.equals is not None and value != point.equals:
        fault = f"{name} must be {point.equals:g} for this profile; set that at the unit"
    return CheckedPoint(name, point.place, value, fault, shown)
