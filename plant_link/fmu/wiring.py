"""A map's entries, joined to the variables of one FMU."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from plant_link.fmu.instance import Fmu, FmuError, Instance, Variable
from plant_link.fmu.units import Conversion, conversion
from plant_link.fmu.variable_map import FmuMap, Parameter, Source, Target

T = TypeVar("T")
_MAX_ERRORS = 10


@dataclass(frozen=True)
class Probe:
    """A sum of variables, and its conversion to the protocol's unit."""

    variables: tuple[Variable, ...]
    conversion: Conversion

    def read(self, instance: Instance) -> float:
        """Return the present value, in the protocol's unit."""
        return self.conversion.linear.to_ours(sum(map(instance.get, self.variables)))


@dataclass(frozen=True)
class Actuator:
    """The variables of a `Target`.

    Attributes
    ----------
    conversion
        From the variable to the field, unless a loop or states stand between them.
    feedback
        The controlled value of its inner loop, if it has one.
    """

    target: Target
    variable: Variable
    activate: Variable | None
    conversion: Conversion
    feedback: Probe | None


class Wiring:
    """A map, checked against an FMU's description.

    Attributes
    ----------
    sensors, truth, actuators
        By the name of their field. The actuators are in their order of precedence.
    compressor
        The signal that shows whether the compressor runs, if the map has one.
    parameters
        The value of each variable that is set before initialisation.

    Raises
    ------
    FmuError
        With a line for each entry that does not fit the FMU.
    """

    def __init__(self, fmu: Fmu, fmu_map: FmuMap):
        self._fmu = fmu
        self._errors: list[str] = []
        self.sensors = self._section("measurement", fmu_map.measurement, self._probe)
        if self._errors:  # the truth would repeat them
            self._section("truth", fmu_map.truth, self._probe)
        else:
            self.truth = self._section("truth", fmu_map.true_sources, self._probe)
        targets = {name: fmu_map.setpoint[name] for name in fmu_map.takes}
        self.actuators = self._section("setpoint", targets, self._actuator)
        self.compressor: Probe | None = None
        if fmu_map.compressor:
            probe = partial(self._probe, "compressor", fmu_map.compressor)
            self.compressor = self._entry("compressor", probe)
        self.parameters = dict(
            pair
            for given in fmu_map.parameters
            if (pair := self._entry("parameters", partial(self._parameter, given)))
        )
        if self._errors:
            raise FmuError("\n".join(self._errors[:_MAX_ERRORS]))

    def _section(
        self, section: str, entries: dict[str, Source] | dict[str, Target], join: Callable[..., T]
    ) -> dict[str, T]:
        return {
            name: joined
            for name, entry in entries.items()
            if (joined := self._entry(f"{section}.{name}", partial(join, name, entry)))
        }

    def _entry(self, key: str, join: Callable[[], T]) -> T | None:
        try:
            return join()
        except ValueError as error:
            self._errors.append(f"the map's {key}: {error}")
            return None

    def _probe(self, field: str, source: Source) -> Probe:
        variables = tuple(self._fmu.variable(name, "output") for name in source.variables)
        if len(units := {variable.unit for variable in variables} - {None}) > 1:
            raise ValueError(
                f"its sum mixes the units {' and '.join(sorted(map(str, units)))}; "
                "add only variables of one unit"
            )
        unit = source.unit or next(iter(units), None)
        return Probe(variables, conversion(field, unit, source.scale, source.offset))

    def _actuator(self, field: str, target: Target) -> Actuator:
        variable = self._fmu.variable(target.variable, "input")
        is_direct = not (target.loop or target.states)
        return Actuator(
            target,
            variable,
            self._fmu.variable(target.activate, "input") if target.activate else None,
            conversion(field, target.unit or variable.unit, target.scale, target.offset)
            if is_direct
            else Conversion(),
            self._probe(field, target.loop.feedback) if target.loop else None,
        )

    def _parameter(self, given: Parameter) -> tuple[Variable, float | str]:
        variable = self._fmu.variable(given.variable, "parameter")
        if isinstance(given.value, str) != (variable.type == "String"):
            form = "in quotes" if variable.type == "String" else "without quotes"
            raise ValueError(f"{variable.name} is of type {variable.type}; write its value {form}")
        return variable, given.value
