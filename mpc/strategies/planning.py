"""Choose the controller that plans for a unit."""

from building import Home
from mpc.strategies.cascade import CascadeController
from mpc.strategies.reversible import ReversibleController
from mpc.strategies.sg_ready import SgReadyController


def controller_class(home: Home) -> type[CascadeController | SgReadyController]:
    """Return the class that drives this home's unit. Both take the same arguments."""
    if home.heats_air or home.heat_pump.cools:
        return ReversibleController
    return SgReadyController if home.unit.interface == "sg_ready" else CascadeController
