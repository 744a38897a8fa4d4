"""A bridge against a real Modbus server on loopback."""

from contextlib import ExitStack, closing

import pytest

from heatshift.io.device_profiles import load_profile
from plant_link.bridge.emulator import DeviceEmulator
from plant_link.bridge.main import open_transports
from plant_link.bridge.modbus_device import modbus_device
from plant_link.bridge.plant import Bridge
from plant_link.bridge.profile import DeviceProfile
from plant_link.clock import REAL
from plant_link.state_folder import StateFolder
from plant_sim.wall_clock import WallClockPlant

from peers import free_port
from support import plant_spec


class Bench:
    """A bridge, and the virtual plant as the Modbus device of the same or of another profile."""

    def __init__(self, folder, clock, profile, device=None, **house):
        self.folder, self.clock, self.profile, self.writes = folder, clock, profile, []
        plant = WallClockPlant(plant_spec("matched", outdoor_c=-5, **house), clock.time)
        self.unit, self.port = DeviceEmulator(device or profile, plant, REAL), free_port()
        write = self.unit.write
        self.unit.write = lambda *what: self.writes.append(what) or write(*what)
        self.device, self._running = ExitStack(), ExitStack()
        self.plug_in()
        self.restart()

    def plug_in(self):
        self.device.enter_context(modbus_device(self.unit, "127.0.0.1", self.port))

    def restart(self):
        """As after kill -9."""
        self._running.close()
        folder = self._running.enter_context(StateFolder(self.folder))
        transports = open_transports(self.profile, ("127.0.0.1", self.port), REAL)
        self.transports = self._running.enter_context(transports)
        self.bridge = Bridge(self.profile, self.transports, folder, REAL)

    def close(self):
        self._running.close()
        self.device.close()

    def wait(self, seconds, every_s=30):
        for _ in range(seconds // every_s):
            self.clock.advance(every_s)
            self.unit.tick()
            self.bridge.tick()

    @property
    def setpoint(self):
        return self.unit._commanded_setpoint()


@pytest.fixture
def bench(tmp_path, clock):
    with ExitStack() as stack:

        def made(profile, device=None, **house):
            profile = (
                load_profile(profile) if isinstance(profile, str) else DeviceProfile(**profile)
            )
            return stack.enter_context(closing(Bench(tmp_path, clock, profile, device, **house)))

        yield made
