"""What a controller needs of a device: a component of the OCP, its parameters, and orders."""

from functools import cache
from typing import ClassVar, NamedTuple

from building import Home, Measurement, Setpoint
from building.devices import modules_in
from mpc.interface import HorizonData
from mpc.ocp.builder import OcpBuilder
from mpc.ocp.horizon import Horizon
from mpc.ocp.parameters import OcpParameters
from mpc.ocp.plan import Plan
from mpc.state_io import Stateful


class OtherHeat(NamedTuple):
    """What sources other than heat pump and element give the buffer in one step of a plan.

    `share` is their part of whatever heat the inner loop wants.
    """

    planned_kw: float = 0.0
    capacity_kw: float = 0.0
    share: float = 0.0


class Following(NamedTuple):
    """The moment for which orders are wanted.

    `step` counts control steps from the plan's start, and `ahead` starts at the present one.
    `heat_kw` is this device's heat for the buffer with the inner loop's correction, and `share` its
    part of all that the buffer is to get.
    """

    plan: Plan
    step: float
    ahead: HorizonData
    now_s: float
    heat_kw: float = 0.0
    share: float = 0.0
    is_cold: bool = False


class DeviceControl(Stateful):
    """A device's part in a controller. Every method has a default that does nothing."""

    key_parameter: ClassVar[str]
    """One of `parameters`. A solve that gives it gets `component`."""
    is_in_rollout: ClassVar[bool] = False
    """Whether `mpc.ocp.rollout` models it, so that a plan can be compared with doing nothing."""

    def __init__(self, home: Home, step_h: float):
        self.home, self.step_h = home, step_h

    @staticmethod
    def component(ocp: OcpBuilder) -> None:
        """Add its variables, flows, constraints and costs to the OCP."""

    def read(self, measurement: Measurement) -> None:
        """Read its sensors within a control step."""

    def observe(self, measurement: Measurement) -> None:
        """Read its sensors at the start of a control step."""
        self.read(measurement)

    def skip(self, steps: int) -> None:
        """Count control steps that passed without a measurement."""

    @property
    def needs_new_plan(self) -> bool:
        """Whether the last plan can no longer be followed."""
        return False

    def foreseen(self, ahead: HorizonData, last: Plan | None, elapsed: int) -> HorizonData:
        """Return the forecasts as its own behaviour changes them for the rest of the plan.

        The last plan began `elapsed` control steps ago.
        """
        return ahead

    @property
    def temps_c(self) -> dict[str, float]:
        """The temperature of each node that it adds to the network [°C]."""
        return {}

    def parameters(self, ahead: HorizonData, horizon: Horizon) -> OcpParameters:
        """Return the parameters of its component. Prices are divided by `price_level`."""
        return {}

    def other_heat(self, plan: Plan, step: float, ahead: HorizonData) -> OtherHeat:
        """Return what it gives the buffer in a step of a plan, at which `ahead` starts."""
        return OtherHeat()

    def compressor_share(self, plan: Plan, step: float) -> float:
        """Return the share of a step for which its last orders take the compressor."""
        return 0.0

    def orders(self, setpoint: Setpoint, now: Following) -> Setpoint:
        """Return a setpoint with its own fields set. `hp_heat_kw` comes as the heat of all."""
        return setpoint


@cache
def control_kinds() -> dict[str, type[DeviceControl]]:
    """Return the class of each device that has a part in the plan, by its section."""
    return {section: module.Control for section, module in modules_in("mpc.ocp.devices").items()}


class DeviceControls(dict[str, DeviceControl]):
    """The controls of a home's devices, by their sections."""

    def __init__(self, home: Home, step_h: float):
        kinds = control_kinds()
        super().__init__({s: kinds[s](home, step_h) for s in home.devices if s in kinds})

    def foreseen(self, ahead: HorizonData, last: Plan | None, elapsed: int) -> HorizonData:
        """Return the forecasts as all of them change them."""
        for control in self.values():
            ahead = control.foreseen(ahead, last, elapsed)
        return ahead

    def parameters(self, ahead: HorizonData, horizon: Horizon) -> OcpParameters:
        """Return the parameters of all their components."""
        return {n: v for c in self.values() for n, v in c.parameters(ahead, horizon).items()}

    def other_heat(self, plan: Plan, step: float, ahead: HorizonData) -> OtherHeat:
        """Return what they all give the buffer."""
        parts = (control.other_heat(plan, step, ahead) for control in self.values())
        planned_kw, capacity_kw, share = map(sum, zip(OtherHeat(), *parts, strict=True))
        return OtherHeat(planned_kw, capacity_kw, min(share, 1.0))

    def orders(self, setpoint: Setpoint, now: Following) -> Setpoint:
        """Add all their orders. `now` has the heat of all, which they share as the plan does."""
        parts = [control.other_heat(now.plan, now.step, now.ahead) for control in self.values()]
        weights = [part.share + 1e-9 * part.capacity_kw for part in parts]
        for control, weight in zip(self.values(), weights, strict=True):
            own = weight / (sum(weights) or 1.0)
            mine = now._replace(heat_kw=own * now.heat_kw, share=own * now.share)
            setpoint = control.orders(setpoint, mine)
        return setpoint
