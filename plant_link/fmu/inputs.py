"""From a setpoint to the values of an FMU's inputs, at each communication step."""

import math

from building.signals import Setpoint
from plant_link.fmu.instance import Instance, Variable
from plant_link.fmu.variable_map import InnerLoop
from plant_link.fmu.wiring import Actuator


def pi_step(
    loop: InnerLoop, reference: float, measured: float, integral: float, step_h: float
) -> tuple[float, float]:
    """Run one step of an inner loop.

        signal = feed_forward × reference + gain × error + integral

    The integral stands still while the error pushes the signal beyond a limit (conditional
    integration). Below a unit's least output the signal crosses its lower limit again and again,
    so the unit cycles, and its mean output follows the reference.

    Returns
    -------
    signal : float
        Within its limits.
    integral : float
        For the next step.
    """
    error = reference - measured
    signal = loop.feed_forward * reference + loop.gain * error + integral
    if not (signal >= loop.max_signal if error > 0 else signal <= loop.min_signal):
        change = loop.integral_gain_per_h * error * step_h
        signal, integral = signal + change, integral + change
    return min(max(signal, loop.min_signal), loop.max_signal), integral


class InputWriter:
    """Writes setpoints to an FMU, and hands each input back when no field is given for it.

    Parameters
    ----------
    actuators
        By field. Of several that share a variable, the first whose field is given has it.
    instance
        The FMU, just initialised. Its inputs' present values are their normal ones.
    """

    def __init__(self, actuators: dict[str, Actuator], instance: Instance):
        self._actuators, self._instance = actuators, instance
        self._normal: dict[Variable, float] = {}
        for actuator in actuators.values():
            self._normal.setdefault(actuator.variable, instance.get(actuator.variable))
            if actuator.target.normal is not None:
                self._normal[actuator.variable] = actuator.target.normal
            if actuator.activate:
                self._normal[actuator.activate] = 0.0
        self._written: dict[Variable, float] = {}
        self._integrals: dict[str, float] = {}

    def write(self, setpoint: Setpoint, step_s: float) -> bool:
        """Set the inputs for a step of `step_s` seconds, and return whether any has changed."""
        values: dict[Variable, float] = {}
        for field, actuator in self._actuators.items():
            given = getattr(setpoint, field)
            if given is None or actuator.variable in values:
                self._integrals.pop(field, None)
                continue
            states = actuator.target.states
            values[actuator.variable] = (
                states[given] if states else self._value(field, given, step_s)
            )
            if actuator.activate:
                values[actuator.activate] = 1.0
        values = self._normal | values
        changed = {v: value for v, value in values.items() if self._written.get(v) != value}
        for variable, value in changed.items():
            self._instance.set(variable, value)
        self._written = values
        return bool(changed)

    def _value(self, field: str, given: float, step_s: float) -> float:
        actuator = self._actuators[field]
        target, loop = actuator.target, actuator.target.loop
        given = max(given, -math.inf if target.min is None else target.min)
        given = min(given, math.inf if target.max is None else target.max)
        if not (loop and actuator.feedback):
            return actuator.conversion.linear.from_ours(given)
        if field.endswith("_kw") and given == 0:  # off at once, whatever the integral holds
            return loop.min_signal
        measured, integral = actuator.feedback.read(self._instance), self._integrals.get(field, 0.0)
        signal, self._integrals[field] = pi_step(loop, given, measured, integral, step_s / 3600)
        return signal
