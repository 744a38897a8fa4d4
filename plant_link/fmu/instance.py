"""An unpacked FMU and its running instance, with the differences between FMI 2 and 3 hidden."""

import math
import zipfile
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Literal

import fmpy
from fmpy.simulation import instantiate_fmu

from plant_link.protocol import LinkError

Role = Literal["output", "input", "parameter"]

_FLOAT_TYPES = ("Real", "Float64", "Float32")
_WARNING_STATUS = 1
_KEPT_MESSAGES = 3
_MAX_MESSAGE_LENGTH = 300
_SUGGESTIONS = 5


class FmuError(LinkError):
    """An FMU cannot be loaded, does not fit its map, or fails."""


@dataclass(frozen=True)
class Variable:
    """A scalar variable of an FMU.

    Attributes
    ----------
    reference
        Its value reference.
    type
        The type's name in the FMI functions, such as Real in `fmi2GetReal`.
    roles
        What a map may use it as.
    """

    name: str
    reference: int
    type: str
    unit: str | None
    roles: frozenset[Role]


class Fmu:
    """A co-simulation FMU, unpacked into a folder. None of its code runs until it is instantiated.

    Raises
    ------
    FmuError
        If the file is no FMU for co-simulation by FMI 2 or 3, or has no binary for this platform.
    """

    def __init__(self, path: Path, folder: Path):
        self.folder = folder
        if not path.is_file():
            raise FmuError(f"{path}: no such file; give the path of an .fmu file")
        try:
            self.description = fmpy.read_model_description(path, validate=False)
            fmpy.extract(path, folder)
        except Exception as error:  # FMPy raises no narrower class
            cause = "it is no zip archive" if isinstance(error, zipfile.BadZipFile) else error
            raise FmuError(f"{path} is not a valid FMU: {cause}; export it again") from None
        version = self.description.fmiVersion
        if not version.startswith(("2.", "3.")) or self.description.coSimulation is None:
            kind = "co-simulation" if self.description.coSimulation else "model exchange"
            raise FmuError(
                f"{path} is for {kind} by FMI {version}; export it for co-simulation by FMI 2 or 3"
            )
        self.is_fmi3 = version.startswith("3.")
        platform = fmpy.platform_tuple if self.is_fmi3 else fmpy.platform
        if not (folder / "binaries" / platform).is_dir():
            found = ", ".join(sorted(p.name for p in folder.glob("binaries/*"))) or "none"
            raise FmuError(
                f"{path} has no binary for {platform} (it has {found}); export it on this "
                "platform, or run `fmpy compile` on it if it has its sources"
            )
        self._variables = {
            name: self._variable(name, declared)
            for declared in self.description.modelVariables
            if not declared.dimensions and declared.type not in ("Binary", "Clock")
            for name in (declared.name, *(alias.name for alias in declared.aliases))
        }

    @property
    def has_variable_steps(self) -> bool:
        """Whether its communication steps may differ in length."""
        return bool(self.description.coSimulation.canHandleVariableCommunicationStepSize)

    def variable(self, name: str, role: Role) -> Variable:
        """Look up a variable.

        Raises
        ------
        ValueError
            If there is none of that name for that role. The message lists the nearest names.
        """
        if (found := self._variables.get(name)) and role in found.roles:
            return found
        usable = {key.lower(): key for key, v in self._variables.items() if role in v.roles}
        nearest = [
            usable[key] for key in get_close_matches(name.lower(), usable, _SUGGESTIONS, 0.4)
        ]
        kind = "readable number" if role == "output" else role
        cause = f"{name} is no {kind}" if found else f"the FMU has no variable {name}"
        hint = f"the nearest are {', '.join(nearest)}" if nearest else "`fmpy info` lists them"
        raise ValueError(f"{cause}; {hint}")

    def _variable(self, name: str, declared: Any) -> Variable:
        is_input, is_number = declared.causality == "input", declared.type != "String"
        is_settable = declared.start is not None and declared.variability != "constant"
        roles: dict[Role, bool] = {
            "output": is_number,
            "input": is_number
            and (is_input or (is_settable and declared.variability == "tunable")),
            "parameter": is_input or is_settable,
        }
        enumeration = "Int64" if self.is_fmi3 else "Integer"
        return Variable(
            name,
            declared.valueReference,
            enumeration if declared.type == "Enumeration" else declared.type,
            declared.unit or (declared.declaredType.unit if declared.declaredType else None),
            frozenset(role for role, fits in roles.items() if fits),
        )


class Instance:
    """An FMU that runs in this process. Every method raises `FmuError` if the FMU fails.

    Parameters
    ----------
    parameters
        The values to set before it is initialised.
    start_s, stop_s
        The model's time at the beginning, and at the end if there is one [s].
    tolerance
        The relative tolerance of its solver, or None for its own.

    Attributes
    ----------
    time_s
        The model's time [s].
    """

    def __init__(
        self,
        fmu: Fmu,
        parameters: dict[Variable, float | str],
        start_s: float,
        stop_s: float | None,
        tolerance: float | None,
    ):
        self.time_s, self._is_fmi3 = start_s, fmu.is_fmi3
        self._messages: deque[str] = deque(maxlen=_KEPT_MESSAGES)
        with self._reporting("could not be loaded"):
            self._slave = instantiate_fmu(
                str(fmu.folder), fmu.description, "CoSimulation", logger=self._keep_message
            )
        for variable, value in parameters.items():
            self.set(variable, value)
        experiment = {"tolerance": tolerance, "startTime": start_s, "stopTime": stop_s}
        with self._reporting("could not be initialised"):
            if fmu.is_fmi3:
                self._slave.enterInitializationMode(**experiment)
            else:
                self._slave.setupExperiment(**experiment)
                self._slave.enterInitializationMode()
            self._slave.exitInitializationMode()

    def get(self, variable: Variable) -> float:
        """Read a variable, which must be finite."""
        with self._reporting(f"could not give {variable.name}"):
            value = float(getattr(self._slave, f"get{variable.type}")([variable.reference])[0])
            if not math.isfinite(value):
                raise ValueError(f"it is {value}")
        return value

    def set(self, variable: Variable, value: float | str) -> None:
        """Write a variable. A number is rounded for an integer, and any but 0 is true."""
        with self._reporting(f"refused {value} for {variable.name}"):
            if variable.type == "Boolean":
                value = bool(value)
            elif variable.type not in (*_FLOAT_TYPES, "String"):
                value = round(float(value))
            getattr(self._slave, f"set{variable.type}")([variable.reference], [value])

    def step_to(self, end_s: float) -> None:
        """Make one communication step, to the model's time `end_s` [s]."""
        self._messages.clear()
        with self._reporting("failed"):
            outcome = self._slave.doStep(self.time_s, end_s - self.time_s)
            if self._is_fmi3 and outcome[1]:
                raise ValueError("it has ended the simulation")
        self.time_s = end_s

    def _keep_message(self, *arguments: Any) -> None:
        """The logger of both versions, whose last arguments are status, category and message."""
        status, _, message = arguments[-3:]
        if status >= _WARNING_STATUS and message:
            text = " ".join(message.decode(errors="replace").split())
            self._messages.append(text[:_MAX_MESSAGE_LENGTH])

    @contextmanager
    def _reporting(self, failure: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # FMPy raises no narrower class
            log = f". Its log says: {' | '.join(self._messages)}" if self._messages else ""
            cause = str(error).rstrip(".")
            raise FmuError(
                f"the FMU {failure} at its time {self.time_s:.0f} s: {cause}{log}"
            ) from None
