"""Set a strategy's problem up: its prediction model, its planner and its initial state."""

from collections.abc import Callable, Mapping
from typing import Protocol

from building import Home
from building.rc_network import RCNetwork
from mpc.interface import HorizonData
from mpc.ocp.device_control import DeviceControls
from mpc.ocp.horizon import Horizon
from mpc.ocp.parameters import OcpParameters
from mpc.ocp.peak import MonthlyPeakTracker
from mpc.ocp.plan import Plan
from mpc.ocp.planner import Planner
from mpc.settings import ControlSettings
from mpc.strategies.linear import LinearPlanner
from mpc.strategies.tank_charging import MeritOrderPlanner, ThresholdPlanner


class Formulation(Protocol):
    """What the controller needs of a planner. `Planner` is the one for `economic`."""

    def reset(self) -> None:
        """Discard whatever is kept from earlier plans."""

    def solve(
        self, horizon: Horizon, parameters: OcpParameters, steps_elapsed: int, iterations: int
    ) -> Plan | None:
        """Return a plan, or None on failure. See `Planner.solve` for the arguments."""


def prediction_model(home: Home, settings: ControlSettings) -> Home:
    """Return the home as the planner models it. The estimator always counts the tank's losses."""
    if settings.tank_losses:
        return home
    return home.model_copy(update={"tank": home.tank.model_copy(update={"loss_kw_k": 0.0})})


def formulation(home: Home, settings: ControlSettings) -> Formulation:
    """Return the planner of the strategy that the settings name."""
    kinds: dict[str, Callable[[Home, ControlSettings], Formulation]]
    kinds = dict.fromkeys(("tc-mpc", "t-lift", "least-price"), LinearPlanner)
    kinds |= {"sc-mpc": MeritOrderPlanner, "price-threshold": ThresholdPlanner}
    return kinds.get(settings.strategy, Planner)(home, settings)


def state_parameters(
    network: RCNetwork,
    temps_c: Mapping[str, float],
    devices: DeviceControls,
    peak: MonthlyPeakTracker,
    ahead: HorizonData,
    horizon: Horizon,
) -> OcpParameters:
    """Return the OCP's parameters that depend on the plant's state.

    They are the initial temperatures, the devices' own, and the peak that is paid for already.
    `temps_c` has the nodes of `network` that belong to no device [°C].
    """
    parameters = devices.parameters(ahead, horizon)
    for device in devices.values():
        temps_c = {**temps_c, **device.temps_c}
    parameters["start_c"] = network.state(temps_c)
    if ahead.peak_per_kw is not None:
        parameters |= peak.parameters(ahead, horizon)
    return parameters
