"""The list of devices, and the means by which other packages find their parts."""

import importlib
import importlib.util
from collections.abc import Iterable
from functools import cached_property
from types import ModuleType
from typing import TypeVar

from building.battery import Battery
from building.boiler import Boiler
from building.cooling import Cooling
from building.device import Device
from building.hot_water import HotWater
from building.parameters import Parameters
from building.pv import Pv

T = TypeVar("T", bound=type)


class Devices(Parameters):
    """The devices that a home may have. `Home` and `Scenario` both derive from this."""

    hot_water: HotWater = HotWater()
    pv: Pv = Pv()
    boiler: Boiler = Boiler()
    cooling: Cooling = Cooling()
    battery: Battery = Battery()

    @cached_property
    def devices(self) -> dict[str, Device]:
        """Those that it has, by their section."""
        return {name: device for name in KINDS if (device := getattr(self, name)).is_in(self)}

    @property
    def burns_fuel(self) -> bool:
        """Whether a device makes heat of fuel, so that electricity does not tell the heat."""
        return any(device.burns_fuel for device in self.devices.values())

    @property
    def can_export(self) -> bool:
        """Whether a device other than PV can feed the grid."""
        return any(device.can_export for device in self.devices.values())


KINDS: dict[str, type[Device]] = {n: type(f.default) for n, f in Devices.model_fields.items()}
DEVICE_SENSORS = {name: s for kind in KINDS.values() for name, s in kind.sensors.items()}
DEVICE_ORDERS = {name: order for kind in KINDS.values() for name, order in kind.orders.items()}
DEVICE_SCORES = {name: total for kind in KINDS.values() for name, total in kind.scores.items()}


def modules_in(package: str) -> dict[str, ModuleType]:
    """Import the modules of a package that are named after a device, in the devices' order."""
    names = {section: f"{package}.{section}" for section in KINDS}
    return {s: importlib.import_module(n) for s, n in names.items() if importlib.util.find_spec(n)}


def add_fields(kind: T, names: Iterable[str]) -> T:
    """Give a class that is about to become a dataclass an optional number for each new name."""
    for name in names:
        if name not in kind.__annotations__:
            kind.__annotations__[name] = float | None
            setattr(kind, name, None)
    return kind
